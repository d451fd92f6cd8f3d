// Gives a group of like beats another class.
import { change, warn } from "./requests.js";

document.addEventListener("click", ({ target }) => {
  const { group, letter } = target.dataset;
  if (!letter) return;
  change({ action: "group", group: Number(group), letter }).then(() => location.reload(), warn);
});
