// Feeds one lead to the streaming model block by block, and prints each beat as it ends. Positions
// are samples, intervals are ms, and "nan" is what is absent. See docs/devices.md.
//
//   cc stream.c $(pkg-config --cflags --libs libonnxruntime) -lm -o stream
//   ./stream MODEL.onnx < RECORD.csv
//
// RECORD.csv is at 250 Hz, as ecgnn.io.write_record writes it: a header, then a time and millivolts.
// Every buffer is static and every tensor is made before the loop, so the loop allocates nothing.
#include <math.h>
#include <onnxruntime_c_api.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { FS = 250, BLOCK = 64, STEP = 16, UNREADABLE_STEP = 4, MOST_STATE = 16384 };
enum { P, QRS, T, WAVES }; // rows 1 to 3 of `all_lead`
enum { P_ONSET, P_OFFSET, QRS_ONSET, QRS_OFFSET, T_OFFSET, POINTS };
// In samples, as in ecgnn/core/limits.py.
static const int BRIDGED_DIP[WAVES] = {6, 6, 15}, SHORTEST_WAVE[WAVES] = {7, 6, 10};
static const int LONGEST_PR = 130, LATEST_T = 100, EDGE = 3;
static const char *const NAMES[POINTS] = {"p_onset", "p_offset", "qrs_onset", "qrs_offset", "t_offset"};

static const OrtApi *ort;

static void fail(const char *message) {
  fprintf(stderr, "%s\n", message);
  exit(2);
}

static void check(OrtStatus *status) {
  if (status) fail(ort->GetErrorMessage(status));
}

// ---- From probabilities to beats. Nothing here needs ONNX Runtime.

typedef struct {
  int is_open;
  long start, stop;     // the samples over 0.5
  double onset, offset; // where the probability crosses 0.5
  float before;         // the probability at the sample before
} Wave;

typedef struct {
  int is_waiting; // for its T wave
  long qrs_stop;
  double points[POINTS];
  float af, ventricular_rhythm;
} Beat;

static Wave waves[WAVES], last_p;
static Beat beat;
static double level[POINTS], last_qrs_onset = NAN; // the model's own shift of each point
static long last_unreadable = -1;

static void print_beat(void) {
  if (!beat.is_waiting) return;
  double *at = beat.points, ms = 1000.0 / FS;
  for (int point = 0; point < POINTS; point++) printf("%.2f,", at[point] += level[point]);
  printf("%.1f,%.1f,%.1f,%.1f,%.2f,%.2f\n", ms * (at[QRS_ONSET] - last_qrs_onset),
         ms * (at[QRS_ONSET] - at[P_ONSET]), ms * (at[QRS_OFFSET] - at[QRS_ONSET]),
         ms * (at[T_OFFSET] - at[QRS_ONSET]), beat.af, beat.ventricular_rhythm);
  last_qrs_onset = at[QRS_ONSET], beat.is_waiting = 0;
}

static void end_wave(int kind, float af, float ventricular_rhythm) {
  Wave wave = waves[kind];
  waves[kind].is_open = 0;
  if (wave.stop - wave.start < SHORTEST_WAVE[kind] || wave.start <= last_unreadable) return;
  if (kind == P) last_p = wave;
  if (kind == QRS) {
    print_beat();
    int has_p = last_p.is_open && wave.start - last_p.start < LONGEST_PR;
    double p_onset = has_p ? last_p.onset : NAN, p_offset = has_p ? last_p.offset : NAN;
    beat = (Beat){1, wave.stop, {p_onset, p_offset, wave.onset, wave.offset, NAN}, af, ventricular_rhythm};
    last_p.is_open = 0;
  }
  if (kind == T && beat.is_waiting && wave.start >= beat.qrs_stop) {
    if (wave.start - beat.qrs_stop < LATEST_T) beat.points[T_OFFSET] = wave.offset;
    print_beat();
  }
}

// Takes the model's answers for one sample.
static void take(long sample, const float now[WAVES], float unreadable, float af, float ventricular_rhythm) {
  if (unreadable > 0.5f) { // no mark and no interval reaches across it
    print_beat();
    last_unreadable = sample, last_qrs_onset = NAN, last_p.is_open = 0;
  }
  for (int kind = 0; kind < WAVES; kind++) {
    Wave *wave = &waves[kind];
    double crossing = sample - (now[kind] - 0.5) / (now[kind] - wave->before);
    if (now[kind] > 0.5f) {
      if (!wave->is_open) *wave = (Wave){1, sample, 0, sample < EDGE ? NAN : crossing, NAN, 0};
      wave->stop = sample + 1, wave->offset = NAN;
    } else if (wave->is_open) {
      if (sample == wave->stop) wave->offset = crossing;
      if (sample - wave->stop >= BRIDGED_DIP[kind] || now[QRS] > 0.5f) end_wave(kind, af, ventricular_rhythm);
    }
    wave->before = now[kind];
  }
}

// ---- The model and the signal.

// The number after a key in the model's metadata, or 0.
static double stated(const char *json, const char *name) {
  char key[32];
  snprintf(key, sizeof key, "\"%s\":", name);
  const char *at = strstr(json, key);
  return at ? atof(at + strlen(key)) : 0;
}

// Reads the next sample, if there is one. In a gap, the last value stays.
static int read_sample(long number, float *millivolts) {
  static double first_time;
  char line[256], *cell, *end;
  if (!fgets(line, sizeof line, stdin)) return 0;
  double time = strtod(line, &cell);
  if (!number) first_time = time;
  if (*cell++ != ',' || fabs((time - first_time) * FS - number) > 0.5) fail("Give a time and a value for each sample, at 250 Hz.");
  float value = strtof(cell, &end);
  if (end[strspn(end, "\r\n")]) fail("Give one lead, with a number in each row.");
  if (end > cell && isfinite(value)) *millivolts = value;
  return 1;
}

static OrtValue *tensor(float *values, int64_t rows, int64_t columns) {
  int64_t shape[2] = {rows, columns};
  OrtMemoryInfo *memory;
  OrtValue *value;
  check(ort->CreateCpuMemoryInfo(OrtArenaAllocator, OrtMemTypeDefault, &memory));
  check(ort->CreateTensorWithDataAsOrtValue(memory, values, (rows ? rows : 1) * columns * sizeof *values, shape + !rows,
                                            2 - !rows, ONNX_TENSOR_ELEMENT_DATA_TYPE_FLOAT, &value));
  ort->ReleaseMemoryInfo(memory);
  return value;
}

int main(int argc, char **argv) {
  if (argc != 2) fail("Usage: stream MODEL.onnx < RECORD.csv");
  ort = OrtGetApiBase()->GetApi(ORT_API_VERSION);
  if (!ort) fail("The ONNX Runtime library is older than its headers.");
  OrtEnv *environment;
  OrtSessionOptions *options;
  OrtSession *session;
  OrtAllocator *allocator;
  OrtModelMetadata *metadata;
  char *json;
  check(ort->CreateEnv(ORT_LOGGING_LEVEL_FATAL, "ecgnn", &environment));
  check(ort->DisableTelemetryEvents(environment));
  check(ort->CreateSessionOptions(&options));
  check(ort->SetIntraOpNumThreads(options, 1));
  check(ort->CreateSession(environment, argv[1], options, &session));
  check(ort->GetAllocatorWithDefaultOptions(&allocator));
  check(ort->SessionGetModelMetadata(session, &metadata));
  check(ort->ModelMetadataLookupCustomMetadataMap(metadata, allocator, "ecgnn", &json));
  long delay = json ? stated(json, "delay_samples") : 0, state_size = json ? stated(json, "state_size") : 0;
  if (!state_size || state_size > MOST_STATE) fail("Give a one-lead file from `ecgnn export --stream`.");
  for (int point = 0; point < POINTS; point++) level[point] = stated(json, NAMES[point]) * FS / 1000;

  // The two states take turns as `state` and `next_state`. The first is all zeros.
  static float ecg[BLOCK], states[2][MOST_STATE], all_lead[1 + WAVES][BLOCK];
  static float unreadable[BLOCK / UNREADABLE_STEP], af[BLOCK / STEP], ventricular[4][BLOCK / STEP];
  enum { INPUTS = 2, OUTPUTS = 5 };
  const char *given[INPUTS] = {"state", "ecg"};
  const char *wanted[OUTPUTS] = {"next_state", "all_lead", "unreadable", "af", "ventricular"};
  OrtValue *inputs[INPUTS] = {tensor(states[0], 0, state_size), tensor(ecg, 1, BLOCK)};
  OrtValue *outputs[OUTPUTS] = {tensor(states[1], 0, state_size), tensor(*all_lead, 1 + WAVES, BLOCK),
                                tensor(unreadable, 0, BLOCK / UNREADABLE_STEP), tensor(af, 0, BLOCK / STEP),
                                tensor(*ventricular, 4, BLOCK / STEP)};

  for (int sign; (sign = getchar()) != '\n' && sign != EOF;) continue; // the header
  for (int point = 0; point < POINTS; point++) printf("%s,", NAMES[point]);
  puts("rr_ms,pr_ms,qrs_ms,qt_ms,af,ventricular_rhythm");
  float millivolts = 0;
  long samples = 0;
  // After the signal's end its last value goes on, until the model has answered for every sample.
  for (long fed = 0; fed <= samples + delay; fed += BLOCK) {
    for (int i = 0; i < BLOCK; i++) samples += read_sample(samples, &millivolts), ecg[i] = millivolts;
    check(ort->Run(session, NULL, given, (const OrtValue **)inputs, INPUTS, wanted, OUTPUTS, outputs));
    OrtValue *next_state = outputs[0];
    outputs[0] = inputs[0], inputs[0] = next_state;
    for (int i = 0; i < BLOCK; i++) {
      long sample = fed + i - delay;
      float now[WAVES] = {all_lead[1 + P][i], all_lead[1 + QRS][i], all_lead[1 + T][i]};
      if (sample >= 0 && sample < samples) take(sample, now, unreadable[i / UNREADABLE_STEP], af[i / STEP], ventricular[0][i / STEP]);
    }
  }
  for (int kind = 0; kind < WAVES; kind++) {
    if (waves[kind].is_open) end_wave(kind, NAN, NAN);
  }
  print_beat();

  for (int i = 0; i < INPUTS; i++) ort->ReleaseValue(inputs[i]);
  for (int i = 0; i < OUTPUTS; i++) ort->ReleaseValue(outputs[i]);
  check(ort->AllocatorFree(allocator, json));
  ort->ReleaseModelMetadata(metadata);
  ort->ReleaseSession(session);
  ort->ReleaseSessionOptions(options);
  ort->ReleaseEnv(environment);
  return 0;
}
