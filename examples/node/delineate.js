// Prints each ECG's intervals, warnings, episodes and beats as a line of JSON. See docs/onnx.md.
//
//   node delineate.js MODEL.onnx RECORD.csv... [--fs HZ]
//
// Given the context model in place of the intervals model, it prints each lead's waves as CSV.
import { readFileSync } from "node:fs";
import { parseArgs } from "node:util";
import * as ort from "onnxruntime-web";
import { readCsv } from "./csv.js";
import { printLeadWaves } from "./lead-waves.js";
import { measure } from "./measure.js";

function report(message) {
  console.error(message);
  process.exitCode = 2;
}

async function main() {
  const options = { fs: { type: "string" } };
  const { values, positionals } = parseArgs({ options, allowPositionals: true });
  const [model, ...files] = positionals;
  if (!files.length) throw new Error("Usage: node delineate.js MODEL.onnx RECORD.csv... [--fs HZ]");
  ort.env.wasm.numThreads = 1;
  const session = await ort.InferenceSession.create(readFileSync(model));
  for (const file of files) {
    try {
      const record = readCsv(readFileSync(file, "utf8"), values.fs);
      if (session.outputNames.includes("probabilities")) await printLeadWaves(ort, session, record);
      else console.log(JSON.stringify({ file, ...(await measure(ort, session, record)) }));
    } catch (error) {
      report(`${file}: ${error.message}`);
    }
  }
}

await main().catch((error) => report(error.message));
