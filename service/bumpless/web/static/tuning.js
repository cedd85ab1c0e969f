// The keys of a loop's controller that differ from the file, and an engineer's form to change one.

import { act, tell } from "./account.js";
import { button, element, list, write } from "./dom.js";
import { parseNumber } from "./format.js";

const shown = (value) => (value == null ? "not set" : String(value));

export function tuning(name) {
  let latest;
  const changes = element("div.changes");
  const key = element("select", { ariaLabel: "Key" });
  const input = element("input", { ariaLabel: "New value", autocomplete: "off", spellcheck: false });
  const form = element("form", {}, key, element("div.entry", {}, input, element("button", {}, "Tune")));
  const node = element("section.signal.tuning", { ariaLabel: "Tuning" }, element("h2", {}, "Tuning"), changes, form);

  const showKeys = list(key, ([each]) => each, ([each]) => {
    const option = element("option", { value: each });
    return { node: option, update: ([, value]) => write(option, `${each}: ${shown(value)}`) };
  });
  const showChanges = list(changes, ([each]) => each, ([each]) => {
    const text = element("p.note");
    const revert = button("Revert", () => change(each, latest.tuned[each].file, { command: "revert_tune" }));
    revert.ariaLabel = `Revert ${each}`;
    return {
      node: element("div", {}, text, revert),
      update([, { value, file }], isEngineer) {
        write(text, `${each} is ${value} (file: ${shown(file)})`);
        revert.hidden = !isEngineer;
      },
    };
  });

  async function change(chosen, value, order) {
    const question = `Change ${chosen} of ${name} from ${shown(latest.keys[chosen])} to ${shown(value)}?`;
    return confirm(question) && act("command", { loop: name, key: chosen, ...order });
  }

  input.onkeydown = (event) => {
    if (event.key === "Escape") input.value = "";
  };
  form.onsubmit = async (event) => {
    event.preventDefault();
    const [typed, value] = [input.value, parseNumber(input.value)];
    if (value === null) tell("The new value must be a number, such as 12.5 or 12,5.");
    else if ((await change(key.value, value, { command: "tune", value })) && input.value === typed) input.value = "";
  };

  function update(loop, user) {
    latest = loop;
    const [keys, tuned] = [Object.entries(loop.keys ?? {}), Object.entries(loop.tuned)];
    const isEngineer = user?.role === "engineer";
    showKeys(keys);
    showChanges(tuned, isEngineer);
    changes.hidden = tuned.length === 0;
    form.hidden = !isEngineer || keys.length === 0;
    node.hidden = changes.hidden && form.hidden;
  }
  return { node, update };
}
