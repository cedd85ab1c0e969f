// The page: it picks the view from the address, and keeps it fed with the service's status.

import { account, showUser, takeTokenFromAddress } from "./account.js";
import { element, find, write } from "./dom.js";
import { faceplate } from "./faceplate.js";
import { clock } from "./format.js";
import { overview } from "./overview.js";
import { showAlarms, showAudit, showButtons } from "./panels.js";
import { look, poll, Refusal, token } from "./service.js";
import { trends } from "./trends.js";

const AUDIT_PAUSE_MS = 3000;

const everything = overview(); // made once, so that its filter outlasts a visit to a loop
let view, loopName, status;

const currentLoop = () => status?.loops.find((loop) => loop.name === loopName);

function loopView(name) {
  const [plate, charts] = [faceplate(name), trends(name)];
  const missing = element("p.panel", { hidden: true }, `There is no loop ${name}.`);
  const both = element("div.loop", {}, plate.node, charts.node);
  return {
    node: element("div", {}, missing, both),
    update({ time, user }) {
      const loop = currentLoop();
      [missing.hidden, both.hidden] = [Boolean(loop), !loop];
      if (!loop) return;
      plate.update(loop, time, user);
      charts.update(loop);
    },
    remove: charts.remove,
  };
}

function showTrouble(text) {
  document.body.classList.toggle("stale", Boolean(text));
  find("#unreachable").hidden = !text;
  write(find("#unreachable"), text);
}

async function refreshStatus(isLatest) {
  let answer;
  try {
    answer = await look("status", loopName ? { loop: loopName } : {});
  } catch (error) {
    const why = error instanceof Refusal ? error.message : "The service does not answer.";
    if (isLatest()) showTrouble(status ? `${why} What you see is from ${clock(status.time)}.` : why);
    return;
  }
  if (!isLatest()) return;
  status = answer;
  showTrouble("");
  write(find("#clock"), clock(status.time));
  showUser(status.user);
  view.update(status);
  showAlarms(status, currentLoop());
  showButtons(status.buttons, currentLoop());
  if (find("#audit").hidden === Boolean(status.user)) auditPolling.now();
}

async function refreshAudit(isLatest) {
  find("#audit").hidden = !(token.get() && status?.user);
  if (find("#audit").hidden) return showAudit([]);
  const [entries, problem] = await look("journal").then(
    (found) => [found, ""],
    (error) => [[], error instanceof Refusal ? error.message : "The service does not answer."],
  );
  if (isLatest()) showAudit(entries, currentLoop(), status.time, problem);
}

// The status of a thousand loops is large, and the service has better things to do than to write it every second.
const statusPolling = poll(refreshStatus, () => Math.max(1000, 3 * (status?.loops.length ?? 0)));
const auditPolling = poll(refreshAudit, () => AUDIT_PAUSE_MS);

async function refresh() {
  await statusPolling.now();
  await auditPolling.now();
}

async function route(event) {
  takeTokenFromAddress();
  loopName = new URLSearchParams(location.hash.slice(1)).get("loop");
  view?.remove?.();
  view = loopName ? loopView(loopName) : everything;
  document.title = loopName ? `${loopName} – Bumpless` : "Bumpless";
  find("#view").replaceChildren(view.node);
  if (event) find("h1").focus({ preventScroll: true });
  scrollTo(0, 0);
  await refresh();
}

account.addEventListener("change", refresh);
addEventListener("hashchange", route);
route();
