import { escapeMarkup } from "../format";
import {
  type Mark,
  MARK_WORDS,
  markCounts,
  MARKS,
  reasonLines,
  type RunView,
  summaryOf,
  sumOf,
  UNDER_WAY,
} from "../model/run-view";
import { appColour, INK, MARK_STYLES } from "../palette";
import { faintText, nameText, pictureSvg, PLAIN_ROOM } from "../svg";
import { fit, textWidth } from "../text-width";
import type { Arrangement } from "./arrange";
import { type DiagramNode, TASK_HEIGHT } from "./diagram";
import type { Layout } from "./layout";
import { drawNode, markSvg, type NodeLook } from "./node-svg";
import { LIST_GAP, taskLists } from "./task-lists";

/** The summary says all that a legend would about so few tasks. */
const MOST_WITHOUT_LEGEND = 3;

export const NO_EDGES = "Too many links to draw";

export function positionOf(node: DiagramNode, layout: Layout): string {
  const [x, y] = layout.nodes[node.id] ?? [0, 0];
  return `translate(${x - node.width / 2} ${y - node.height / 2})`;
}

/** Clusters and edges: all that changes only with the layout. */
export function backdropSvg({ clusters, edges }: Layout): string {
  const boxes = clusters.map(([x, y, width, height]) => {
    return `<rect class="tf-Cluster" x="${x}" y="${y}" width="${width}" height="${height}" rx="9" fill="#808080" fill-opacity="0.07" stroke="#d5d5d5"/>`;
  });
  const lines = edges.map(({ from, to, curve, arrow, isDashed }) => {
    const dashes = isDashed ? ' stroke-dasharray="4 3"' : "";
    return `<g class="tf-Edge" data-from="${from}" data-to="${to}" stroke="${INK.line}" fill="${INK.line}"><path d="${curve}" fill="none"${dashes}/><path d="${arrow}"/></g>`;
  });
  return boxes.join("") + lines.join("");
}

export interface LegendEntry {
  text: string;
  status?: Mark;
  colour: string;
}

/** What the marks mean and, when colour shows the app, what the colours do. */
export function legendOf(view: RunView, look: NodeLook): LegendEntry[] {
  const counts = markCounts(view.groups);
  if (sumOf(counts) <= MOST_WITHOUT_LEGEND) return [];
  const isUnfinished = (status: Mark): boolean => look.isOver && UNDER_WAY.includes(status);
  const entry = (status: Mark, text: string): LegendEntry => ({
    status,
    text,
    colour: look.colourBy === "app" ? INK.faint : MARK_STYLES[status].ink,
  });
  const statuses = MARKS.filter((status) => counts[status] && !isUnfinished(status)).map((status) =>
    entry(status, MARK_WORDS[status]),
  );
  if (look.isOver && sumOf(counts, UNDER_WAY) > 0) statuses.push(entry("deferred", "unfinished"));
  return look.colourBy === "app"
    ? [...view.groups.map(({ name }, position) => ({ text: name, colour: appColour(position) })), ...statuses]
    : statuses;
}

function legendSvg(entries: LegendEntry[], top: number, width: number): { markup: string; bottom: number } {
  let [x, y] = [6, top];
  const markup = entries.map(({ text, status, colour }) => {
    const length = Math.min(textWidth(text), 200) + 30;
    if (x > 6 && x + length > width) [x, y] = [6, y + 18];
    const sign = status
      ? markSvg(status, x, y, colour)
      : `<rect x="${x}" y="${y}" width="12" height="12" rx="3" fill="${colour}"/>`;
    x += length;
    return sign + faintText(Math.round(x - length + 17), y + 10, fit(text, 200));
  });
  return { markup: markup.join(""), bottom: entries.length > 0 ? y + 20 : top };
}

/** Breaks a text between words. A word that is too long is left to be cut. */
function linesOf(text: string, width: number, isName: boolean): string[] {
  const lines: string[] = [];
  for (const word of text.slice(0, 400).split(/\s+/)) {
    if (lines.length > 0 && textWidth(`${lines.at(-1)} ${word}`, isName) <= width)
      lines[lines.length - 1] += ` ${word}`;
    else lines.push(word);
  }
  return lines;
}

/** A whole picture that needs no style sheet: the summary, the graph, the tasks that must stay in sight and the legend. */
export function graphSvg(
  view: RunView,
  { diagram, layout, omitsEdges }: Arrangement,
  look: NodeLook,
): string {
  const nodeSvg = (node: DiagramNode, transform: string): string => {
    const { attributes, content } = drawNode(node, view, look);
    const spelled = Object.entries(attributes).map(([name, value]) => `${name}="${escapeMarkup(value)}"`);
    return `<g ${spelled.join(" ")} transform="${transform}">${content}</g>`;
  };
  const summary = summaryOf(view, look.isOver);
  const notes = [...reasonLines(view), ...(omitsEdges ? [NO_EDGES] : [])];
  const lists = taskLists(diagram, look, PLAIN_ROOM.width - 12).filter(({ nodes }) => nodes.length > 0);
  const wanted = [
    textWidth(summary, true),
    ...notes.map((note) => textWidth(note)),
    ...lists.map(({ nodes }) => nodes.reduce((sum, node) => sum + node.width + LIST_GAP, 0)),
  ];
  const width = Math.ceil(Math.max(layout.width, Math.min(Math.max(308, ...wanted) + 12, PLAIN_ROOM.width)));

  let [markup, y] = ["", 1];
  const write = (text: string, isName = false): void => {
    for (const line of linesOf(text, width - 12, isName))
      markup += (isName ? nameText : faintText)(6, (y += 17), fit(line, width - 12, isName));
  };
  write(summary, true);
  for (const note of notes) write(note);
  const nodes = diagram.nodes.map((node) => nodeSvg(node, positionOf(node, layout)));
  markup += `<g transform="translate(0 ${y + 9})">${backdropSvg(layout)}${nodes.join("")}</g>`;
  y += 9 + layout.height;
  for (const list of lists) {
    write(list.title);
    let x = 6;
    y += 6;
    for (const node of list.nodes) {
      if (x > 6 && x + node.width > width - 6) [x, y] = [6, y + TASK_HEIGHT + LIST_GAP];
      markup += nodeSvg(node, `translate(${x} ${y})`);
      x += node.width + LIST_GAP;
    }
    y += TASK_HEIGHT + 2;
  }
  const legend = legendSvg(legendOf(view, look), y + 6, width);
  return pictureSvg(width, legend.bottom, summary, markup + legend.markup);
}
