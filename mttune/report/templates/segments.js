"use strict";
// The script of every report. It builds the searchable list of segments, and marks the words that
// differ between two texts. The user's text enters the page only as text nodes, never as HTML.
//
// The list's data is the JSON in #segment-data, which segment_list.py makes:
//
//   outputs        for each system or version: {name, texts[row], scores[metric][row]}
//   metrics        for each metric: {name, sign}, where sign is 1 if higher is better, else -1
//   references     for each row, a list of its references
//   sources        for each row, its source; null if there are none
//   pair           the positions of the two outputs that are compared at first
//
// These keys are optional:
//
//   numbers        for each row, its segment's number; by default the row's own, counted from 1
//   tags           for each row, its domain and its document
//   flipFlops      the numbers of the segments that were fixed and then broken again
//   referenceName  the label of a reference, such as "post-edit"
//   order          the initial choice in the Show menu

const SEGMENTS_PER_PAGE = 15;
// Two texts are aligned exactly only if the product of their lengths in words is at most this.
const MAX_ALIGNMENT_CELLS = 4e6;

// Small helpers

// One result's page, or its part of a page on several results. Each part has a prefix on its ids.
class Part {
  constructor(idPrefix) {
    this.idPrefix = idPrefix;
  }

  byId(id) {
    return document.getElementById(this.idPrefix + id);
  }
}

// Return a new element with these DOM properties. A child is a node or a string.
function createElement(tag, properties, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children);
  return element;
}

// Return a score with as many decimals as `format_score` in formats.py gives it.
function formatScore(value) {
  if (Math.abs(value) < 1) return value.toFixed(4);
  if (Math.abs(value) < 10) return value.toFixed(3);
  return value.toFixed(2);
}

// Return text in the form in which it is searched: composed, and in lower case.
function normaliseForSearch(text) {
  return text.normalize("NFC").toLowerCase();
}

// Return what is typed in the search box, normalised.
function searchQuery(part) {
  return normaliseForSearch(part.byId("search").value.trim());
}

// Show how many entries match the search, out of how many.
function showMatchCount(part, matches, total) {
  const noun = part.byId("list").dataset.noun ?? "segments";
  part.byId("count").textContent =
    `${matches.toLocaleString("en")} of ${total.toLocaleString("en")} ${noun}`;
}

// Marking the differences between two texts

// The browser's segmenter knows where words end in scripts without spaces, and keeps combining
// marks with their letters. An older browser has none, and then text is split at spaces.
const segmenter = Intl.Segmenter && new Intl.Segmenter(undefined, { granularity: "word" });

// Return a text's words, each as {spaceBefore, text, isShared}. `isShared` starts as false.
function splitIntoWords(text) {
  const pieces = segmenter
    ? Array.from(segmenter.segment(text), (piece) => piece.segment)
    : text.split(/(\s+)/);

  const words = [];
  let spaceBefore = "";
  for (const piece of pieces) {
    if (piece.trim()) {
      words.push({ spaceBefore, text: piece, isShared: false });
      spaceBefore = "";
    } else {
      spaceBefore += piece;
    }
  }
  return words;
}

// Return the words of both texts, with `isShared` set on those that they have in common.
function alignWords(oldText, newText) {
  const oldWords = splitIntoWords(oldText);
  const newWords = splitIntoWords(newText);
  if (oldWords.length * newWords.length > MAX_ALIGNMENT_CELLS) {
    markCommonVocabulary(oldWords, newWords);
  } else {
    markLongestCommonSubsequence(oldWords, newWords);
  }
  return { oldWords, newWords };
}

// Set `isShared` on every word that occurs anywhere in both lists. This is quick but rough.
function markCommonVocabulary(oldWords, newWords) {
  const oldVocabulary = new Set(oldWords.map((word) => word.text));
  const newVocabulary = new Set(newWords.map((word) => word.text));
  for (const word of [...oldWords, ...newWords]) {
    word.isShared = oldVocabulary.has(word.text) && newVocabulary.has(word.text);
  }
}

// Set `isShared` on the words of a longest common subsequence (LCS) of the two lists.
function markLongestCommonSubsequence(oldWords, newWords) {
  // lengths[i * width + j] is the length of the LCS of oldWords from i on and newWords from j on.
  const width = newWords.length + 1;
  const lengths = new Uint16Array((oldWords.length + 1) * width);
  for (let i = oldWords.length - 1; i >= 0; i--) {
    for (let j = newWords.length - 1; j >= 0; j--) {
      const cell = i * width + j;
      if (oldWords[i].text === newWords[j].text) {
        lengths[cell] = lengths[cell + width + 1] + 1;
      } else {
        lengths[cell] = Math.max(lengths[cell + width], lengths[cell + 1]);
      }
    }
  }

  // Follow the table from the start of both lists.
  let i = 0;
  let j = 0;
  while (i < oldWords.length && j < newWords.length) {
    const cell = i * width + j;
    if (oldWords[i].text === newWords[j].text) {
      oldWords[i].isShared = true;
      newWords[j].isShared = true;
      i++;
      j++;
    } else if (lengths[cell + width] >= lengths[cell + 1]) {
      i++;
    } else {
      j++;
    }
  }
}

// Return the words as DOM nodes, with each run of unshared words inside one `tag` element.
function renderWords(words, tag) {
  const fragment = document.createDocumentFragment();
  let unsharedRun = null;
  for (const word of words) {
    if (word.isShared) {
      unsharedRun = null;
      fragment.append(word.spaceBefore, word.text);
    } else if (unsharedRun) {
      unsharedRun.append(word.spaceBefore, word.text);
    } else {
      unsharedRun = createElement(tag, {}, word.text);
      fragment.append(word.spaceBefore, unsharedRun);
    }
  }
  fragment.normalize(); // joins neighbouring text nodes
  return fragment;
}

// Return both texts as DOM nodes: the old with its deletions marked, the new with its insertions.
function renderDifferences(oldText, newText) {
  const { oldWords, newWords } = alignWords(oldText, newText);
  return [renderWords(oldWords, "del"), renderWords(newWords, "ins")];
}

// Return the alignment of a text with the reference from which it differs in the fewest words.
function alignWithClosestReference(text, references) {
  const differenceCount = ({ oldWords, newWords }) =>
    [...oldWords, ...newWords].filter((word) => !word.isShared).length;
  const alignments = references.map((reference) => alignWords(text, reference));
  alignments.sort((first, second) => differenceCount(first) - differenceCount(second));
  return alignments[0];
}

// Return a text as DOM nodes, with the deletions and insertions that make it its closest reference.
function renderEditsToReference(text, references) {
  const { oldWords, newWords } = alignWithClosestReference(text, references);
  const fragment = document.createDocumentFragment();
  let i = 0;
  let j = 0;
  while (i < oldWords.length || j < newWords.length) {
    // Add the words that only one side has, and then the next word that both have.
    const firstDeleted = i;
    const firstInserted = j;
    while (i < oldWords.length && !oldWords[i].isShared) i++;
    while (j < newWords.length && !newWords[j].isShared) j++;
    fragment.append(renderWords(oldWords.slice(firstDeleted, i), "del"));
    fragment.append(renderWords(newWords.slice(firstInserted, j), "ins"));
    if (i < oldWords.length) {
      fragment.append(oldWords[i].spaceBefore || newWords[j].spaceBefore, oldWords[i].text);
    }
    i++;
    j++;
  }
  return fragment;
}

// The list of segments

// Return one text with its label, as the macro `labelled_text` in parts.html does.
// `attributes` has the text's `lang` and `dir`. `labelSuffix` follows the label.
function renderLabelledText(label, content, attributes, labelSuffix = "") {
  const name = createElement("bdi", {}, label);
  return createElement(
    "div",
    { className: "line" },
    createElement("span", { className: "label" }, name, labelSuffix),
    createElement("p", attributes, content),
  );
}

// Return a small rounded label. An `outcome` of "better" or "worse" colours it.
function renderBadge(text, outcome = "") {
  return createElement("span", { className: `badge ${outcome}` }, text);
}

// Fill a menu with the names of these outputs or metrics. Hide it unless `isNeeded`.
function fillMenu(part, id, choices, selectedIndex, isNeeded) {
  const menu = part.byId(id);
  choices.forEach((choice, index) => {
    menu.add(new Option(choice.name, index, false, index === selectedIndex));
  });
  menu.parentNode.hidden = !isNeeded;
}

// The two outputs and the metric that are chosen in the list's menus.
class MenuSelection {
  constructor(part, data) {
    this.oldOutput = data.outputs[part.byId("old").value];
    this.newOutput = data.outputs[part.byId("new").value];
    this.metricIndex = part.byId("metric").value;
    this.sign = data.metrics[this.metricIndex].sign;
  }

  // Return an output's score for the segment in this row.
  score(output, row) {
    return output.scores[this.metricIndex][row];
  }

  // Return how much better the new output scores than the old in this row. A loss is negative.
  gain(row) {
    return this.sign * (this.score(this.newOutput, row) - this.score(this.oldOutput, row));
  }
}

// The list in the section #segments, which the macro `segment_list` in parts.html lays out.
class SegmentList {
  constructor(part, data) {
    this.part = part;
    const { lang, dir, sourceDir } = this.part.byId("segments").dataset;
    this.data = data;
    this.sourceAttributes = { lang: "", dir: sourceDir };
    this.targetAttributes = { lang, dir };
    this.flipFlops = new Set(data.flipFlops);
    this.allRows = Array.from(data.references.keys());
    this.matchingRows = []; // in the order in which they are shown
  }

  // Fill in the menus, hide those that offer no choice, and show the first segments.
  start() {
    const { outputs, metrics, references, pair, order } = this.data;
    const [oldIndex, newIndex] = pair;
    fillMenu(this.part, "old", outputs, oldIndex, outputs.length > 2);
    fillMenu(this.part, "new", outputs, newIndex, outputs.length > 2);
    fillMenu(this.part, "metric", metrics, 0, metrics.length > 1);
    const orderMenu = this.part.byId("order");
    if (!this.flipFlops.size) orderMenu.querySelector("[value=flip-flops]").remove();
    orderMenu.value = order ?? (outputs.length > 1 ? "loss" : "worst");
    this.part.byId("marks").parentNode.hidden = !references.some((texts) => texts.length);

    this.part.byId("segments").addEventListener("input", () => this.refresh());
    this.part.byId("more").addEventListener("click", () => this.showNextPage());
    this.refresh();
  }

  // Filter and sort the segments as the controls now say, and show the first page of them.
  refresh() {
    const selection = new MenuSelection(this.part, this.data);
    const query = searchQuery(this.part);
    const order = this.part.byId("order").value;

    let rows = this.allRows.filter((row) => this.matchesQuery(row, query, selection));
    if (order === "flip-flops") rows = rows.filter((row) => this.isFlipFlop(row));
    const sortKey = this.sortKeyFor(order, selection);
    this.matchingRows = rows.sort((first, second) => sortKey(first) - sortKey(second));

    showMatchCount(this.part, this.matchingRows.length, this.allRows.length);
    this.part.byId("list").replaceChildren();
    this.showNextPage();
  }

  // Add the next few matching segments to the list.
  showNextPage() {
    const list = this.part.byId("list");
    const selection = new MenuSelection(this.part, this.data);
    const first = list.children.length;
    for (const row of this.matchingRows.slice(first, first + SEGMENTS_PER_PAGE)) {
      list.append(this.renderSegment(row, selection));
    }
    this.part.byId("more").hidden = list.children.length >= this.matchingRows.length;
  }

  // Return the number that readers see for the segment in this row.
  segmentNumber(row) {
    return this.data.numbers?.[row] ?? row + 1;
  }

  isFlipFlop(row) {
    return this.flipFlops.has(this.segmentNumber(row));
  }

  // Return whether the query is the segment's number, as in "#12", or is in any of its texts.
  matchesQuery(row, query, selection) {
    if (query === `#${this.segmentNumber(row)}`) return true;
    const texts = [
      this.data.sources?.[row],
      this.data.tags?.[row],
      ...this.data.references[row],
      selection.oldOutput.texts[row],
      selection.newOutput.texts[row],
    ];
    return texts.some((text) => normaliseForSearch(text ?? "").includes(query));
  }

  // Return a function from a row to a number, by which rows are sorted with the lowest first.
  sortKeyFor(order, selection) {
    switch (order) {
      case "gain":
        return (row) => -selection.gain(row);
      case "worst":
        return (row) => selection.sign * selection.score(selection.newOutput, row);
      case "number":
        return (row) => this.segmentNumber(row);
      default: // "loss" and "flip-flops"
        return (row) => selection.gain(row);
    }
  }

  // Return a segment's heading: its number, its change of score, and its domain and document.
  renderHeading(row, selection) {
    const heading = createElement("h3", {}, `Segment ${this.segmentNumber(row)}`);
    const gain = selection.gain(row);
    if (gain) {
      const outcome = gain > 0 ? "better" : "worse";
      heading.append(renderBadge(`${outcome} by ${formatScore(Math.abs(gain))}`, outcome));
    }
    if (this.isFlipFlop(row)) heading.append(renderBadge("flip-flop"));
    const tag = this.data.tags?.[row];
    if (tag) heading.append(createElement("bdi", { className: "note" }, tag));
    return heading;
  }

  // Return one entry of the list: the heading, the source, the references and the two outputs.
  renderSegment(row, selection) {
    const article = createElement("article", {}, this.renderHeading(row, selection));

    const source = this.data.sources?.[row];
    if (source) article.append(renderLabelledText("source", source, this.sourceAttributes));

    const referenceName = this.data.referenceName ?? "reference";
    for (const reference of this.data.references[row]) {
      article.append(renderLabelledText(referenceName, reference, this.targetAttributes));
    }

    const appendOutput = (output, content) => {
      const score = ` · ${formatScore(selection.score(output, row))}`;
      article.append(renderLabelledText(output.name, content, this.targetAttributes, score));
    };
    const { oldOutput, newOutput } = selection;
    const [oldContent, newContent] = this.renderOutputTexts(row, selection);
    if (oldOutput !== newOutput) appendOutput(oldOutput, oldContent);
    appendOutput(newOutput, newContent);
    return article;
  }

  // Return the old and the new translation as DOM nodes, marked as the Mark menu says.
  renderOutputTexts(row, selection) {
    const oldText = selection.oldOutput.texts[row];
    const newText = selection.newOutput.texts[row];
    const references = this.data.references[row];
    if (this.part.byId("marks").value === "reference" && references.length) {
      return [oldText, newText].map((text) => renderEditsToReference(text, references));
    }
    return renderDifferences(oldText, newText);
  }
}

// Content that the templates have already put on the page

// An entry's attribute data-kind is filtered by the menu #filter-kind, and so on.
const FILTERED_ATTRIBUTES = ["kind", "status"];

// Return whether an entry of #list is among those that the part's menus choose, if it has any.
function fitsMenus(part, entry) {
  return FILTERED_ATTRIBUTES.every((name) => {
    const chosen = part.byId(`filter-${name}`)?.value;
    return !chosen || entry.dataset[name] === chosen;
  });
}

// Hide the entries of #list that the menus leave out, or that do not contain the search query.
function filterStaticList(part) {
  const entries = Array.from(part.byId("list").children);
  const query = searchQuery(part);
  for (const entry of entries) {
    const elements = entry.querySelectorAll("p, [data-searched]");
    const texts = Array.from(elements, (element) => element.textContent);
    const isFound = texts.some((text) => normaliseForSearch(text).includes(query));
    entry.hidden = !isFound || !fitsMenus(part, entry);
  }
  showMatchCount(part, entries.filter((entry) => !entry.hidden).length, entries.length);
}

// Mark the differences in each example of a correction, which has a raw and a corrected text.
function markExamples() {
  for (const example of document.querySelectorAll(".example")) {
    const [raw, corrected] = example.querySelectorAll("p");
    const [rawNodes, correctedNodes] = renderDifferences(raw.textContent, corrected.textContent);
    raw.replaceChildren(rawNodes);
    corrected.replaceChildren(correctedNodes);
  }
}

// Start the searchable list of a part, if it has one.
function startList(part) {
  const data = part.byId("segment-data");
  if (data) {
    new SegmentList(part, JSON.parse(data.textContent)).start();
  } else if (part.byId("search")) {
    const controls = part.byId("search").closest(".controls");
    controls.addEventListener("input", () => filterStaticList(part));
    filterStaticList(part);
  }
}

markExamples();
startList(new Part(""));
for (const element of document.querySelectorAll("[data-id-prefix]")) {
  startList(new Part(element.dataset.idPrefix));
}
