// What the pages of `ecgnn review` ask of their server.
let revision = document.querySelector("[data-revision]").dataset.revision;

/** The answer to a request about this page's recording. */
export async function ask(path, options) {
  let response;
  try {
    response = await fetch(path, options);
  } catch {
    throw new Error("The server does not answer. Start it again, and open the address it prints.");
  }
  if (!response.ok) throw new Error(await response.text());
  return response.json();
}

/** Have a change saved. The server refuses it if the labels are no longer those of this page. */
export async function change(request) {
  const body = JSON.stringify({ ...request, revision });
  const headers = { "Content-Type": "application/json" };
  const answer = await ask("changes", { method: "POST", headers, body });
  revision = answer.revision;
  return answer;
}

export function warn(error) {
  const banner = document.getElementById("failure");
  banner.textContent = `Nothing on this page is being saved. ${error.message}`;
  banner.hidden = false;
}
