"use strict";
// Users' text only ever becomes text nodes, never markup.
const PAGE_SIZE = 20;
const WORD = /([\p{sc=Han}\p{sc=Hiragana}\p{sc=Katakana}]|(?:(?![\p{sc=Han}\p{sc=Hiragana}\p{sc=Katakana}])[\p{L}\p{M}\p{N}])+)/u;
const RIGHT_TO_LEFT = /[\p{sc=Arabic}\p{sc=Hebrew}\p{sc=Syriac}\p{sc=Thaana}\p{sc=Nko}\p{sc=Adlam}]/gu;

const byId = (id) => document.getElementById(id);
const { sources, references, systems, metrics, baseline } = JSON.parse(byId("data").textContent);
const lines = references[0].map((_, line) => line);
const texts = [...(sources ? [sources] : []), ...references, ...systems.map((system) => system.lines)];
const fold = (text) => text.normalize("NFC").toLowerCase();
const searchable = lines.map((line) => fold(texts.map((text) => text[line]).join("\n")));

const score = (system, line) => system.scores[byId("metric").value][line];
const quality = (system, line) => score(system, line) * metrics[byId("metric").value].direction;
const best = (line) => Math.max(...systems.map((system) => quality(system, line)));
const gap = (line) => best(line) - Math.min(...systems.map((system) => quality(system, line)));

// Each order is a name and a key; the highest key comes first.
const orders = systems.length > 1 ? [["Largest gap between systems", gap]] : [];
for (const system of systems.filter((_, index) => index !== baseline)) {
  const lead = (line) => quality(system, line) - quality(systems[baseline], line);
  orders.push([`${system.name} ahead of the baseline`, lead]);
  orders.push([`${system.name} behind the baseline`, (line) => -lead(line)]);
}
orders.push(["Hardest first", (line) => -best(line)]);
orders.push(["Longest first", (line) => references[0][line].length]);
orders.push(["Line number", (line) => -line]);

function element(tag, className, ...children) {
  const node = document.createElement(tag);
  node.className = className;
  node.append(...children);
  return node;
}

// dir="auto" goes by the first letter, which in a Hebrew or Arabic sentence may be a Latin name's.
function orient(node) {
  const count = (pattern) => node.textContent.match(pattern)?.length ?? 0;
  node.dir = 2 * count(RIGHT_TO_LEFT) > count(/\p{L}/gu) ? "rtl" : "ltr";
}

function row(className, label, content, figure = "") {
  const text = element("td", "text", ...content);
  orient(text);
  return element("tr", className, element("th", "", label), text, element("td", "figure", figure));
}

function sentence(line) {
  // Splitting at a captured pattern leaves the words at the odd positions.
  const known = new Set(references.flatMap((reference) => fold(reference[line]).split(WORD)));
  const mark = (part, index) => (index % 2 && !known.has(fold(part)) ? element("u", "", part) : part);
  const body = element("tbody", "", row("line", `Line ${line + 1}`, [], systems.length > 1 ? `gap ${gap(line).toFixed(1)}` : ""));
  body.dataset.line = line + 1;
  if (sources) body.append(row("given", "Source", [sources[line]]));
  for (const reference of references) body.append(row("given", "Reference", [reference[line]]));
  for (const system of systems) {
    const label = element("span", `system ${system.class}`, element("bdi", "", system.name));
    const wins = gap(line) > 0 && quality(system, line) === best(line);
    body.append(row(wins ? "best" : "", label, system.lines[line].split(WORD).map(mark), score(system, line).toFixed(1)));
  }
  return body;
}

let found = [];

function showMore() {
  const table = byId("table");
  table.append(...found.slice(table.children.length, table.children.length + PAGE_SIZE).map(sentence));
  byId("more").hidden = table.children.length === found.length;
  table.parentElement.hidden = found.length === 0;
}

function update() {
  const query = fold(byId("search").value.trim());
  const keys = lines.map(orders[byId("sort").value][1]);
  found = lines.filter((line) => searchable[line].includes(query)).sort((a, b) => keys[b] - keys[a]);
  byId("count").textContent = `Sentences found: ${found.length} of ${lines.length}.`;
  byId("table").replaceChildren();
  showMore();
}

byId("sort").append(...orders.map(([name], index) => new Option(name, index)));
byId("metric").append(...metrics.map(({ name }, index) => new Option(name, index)));
// On one sentence chrF is steadier than BLEU.
byId("metric").value = Math.max(0, metrics.findIndex(({ name }) => name.startsWith("chrF")));
for (const id of ["search", "sort", "metric"]) {
  byId(id).addEventListener(id === "search" ? "input" : "change", update);
}
document.querySelectorAll(".example p").forEach(orient);
byId("more").addEventListener("click", showMore);
update();
