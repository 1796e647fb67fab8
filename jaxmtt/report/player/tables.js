// The rows of the chosen track. Users' text is only ever set as text.

const MAX_ROWS = 500;

const part = (name) => document.getElementById(name);

function element(tag, children, properties = {}) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children);
  return node;
}

const counted = (n, noun) => `${n.toLocaleString("en")} ${noun}${n === 1 ? "" : "s"}`;

// Fills the table with the rows around detection `chosen`, and returns them by detection.
function listRows(panel, scene, { members, threshold }, chosen, onChoose) {
  const rows = new Map();
  panel.hidden = !members.length;
  part("no-rows").hidden = !panel.hidden;
  if (panel.hidden) return rows;
  const start = Math.max(Math.min(members.indexOf(chosen) - MAX_ROWS / 2, members.length - MAX_ROWS), 0);
  for (const i of members.slice(start, start + MAX_ROWS)) {
    const before = scene.previous[i];
    const cells = [
      scene.row[i],
      before >= 0 ? scene.row[before] : before === NOT_SHOWN ? "not shown" : "",
      scene.probability[i].toFixed(3),
      ...scene.columns.map((column) => column.cells[i]),
    ];
    const className = scene.probability[i] < threshold ? "doubtful" : "";
    const row = element("tr", cells.map((cell) => element("td", [cell])), { className });
    row.addEventListener("click", () => onChoose(i));
    rows.set(i, row);
  }
  const names = ["row", "previous", scene.probabilityName, ...scene.columns.map((c) => c.name)];
  const cut = rows.size < members.length ? `, of which ${MAX_ROWS} around the click are listed` : "";
  const track = scene.track[chosen];
  panel.querySelector("h3").textContent =
    track < 0 ? "A detection in no track" : `Track ${track}: ${counted(members.length, "row")}${cut}`;
  panel.querySelector("thead").replaceChildren(element("tr", names.map((n) => element("th", [n]))));
  panel.querySelector("tbody").replaceChildren(...rows.values());
  return rows;
}

// Highlights the rows of the present frame, scrolling the table and never the page.
function markRows(panel, scene, rows, frame) {
  const box = panel.querySelector(".scroll");
  for (const [i, row] of rows) {
    if (!row.classList.toggle("now", scene.frame[i] === frame)) continue;
    const top = row.offsetTop - box.scrollTop;
    if (top < row.offsetHeight || top > box.clientHeight - row.offsetHeight) {
      box.scrollTop = row.offsetTop - box.clientHeight / 2;
    }
  }
}
