import { escapeMarkup, formatCount, formatDuration } from "../model/format";
import { PREDICTIONS, roughDuration } from "../model/prediction";
import {
  callOf,
  captionOf,
  describeCounts,
  reasonLines,
  type RunView,
  settledOf,
  type Mark,
  MARK_WORDS,
  type MarkCounts,
  markCounts,
  markOf,
  MARKS,
  STATUSES,
  sumOf,
  summaryOf,
  type TaskView,
  UNDER_WAY,
  describeGroup,
} from "../model/run-view";
import { WAITS } from "../model/task-info";
import { baseName, CHAR_WIDTH, type Diagram, type DiagramNode, widthOf } from "./diagram";
import type { Layout } from "./layout";
import { appColour, INK, STATUS_COLOURS, STATUS_MARKS } from "./palette";

export interface Look {
  colourBy: "state" | "app";
  /** Nobody is updating the view, so what was under way is drawn as unfinished. */
  isOver: boolean;
}

/** A node as its attributes and its content, so that a renderer can change it in place. */
export interface Drawing {
  attributes: Record<string, string>;
  content: string;
}

export const FONT = "system-ui, -apple-system, Segoe UI, Helvetica, Arial, sans-serif";

function fit(text: string, pixels: number, charWidth = CHAR_WIDTH): string {
  const chars = [...text.slice(0, 200).replace(/\s+/g, " ")];
  if (widthOf(chars.join("")) * charWidth <= pixels) return escapeMarkup(chars.join(""));
  chars.length = Math.min(chars.length, Math.ceil(pixels / charWidth));
  while (chars.length > 0 && (widthOf(chars.join("")) + 1) * charWidth > pixels) chars.pop();
  return escapeMarkup(`${chars.join("")}…`);
}

export function markSvg(status: Mark, x: number, y: number, colour = STATUS_COLOURS[status].ink): string {
  const stroke = `stroke="${colour}" stroke-width="1.8" stroke-linecap="round" stroke-linejoin="round"`;
  return `<path class="tf-Mark" transform="translate(${x} ${y})" d="${STATUS_MARKS[status]}" fill="none" ${stroke}/>`;
}

const faintText = (x: number, y: number, text: string, more = ""): string =>
  `<text class="tf-Faint" x="${x}" y="${y}" font-size="11" fill="${INK.faint}"${more}>${text}</text>`;

const nameText = (x: number, y: number, text: string): string =>
  `<text class="tf-Name" x="${x}" y="${y}" font-size="12" font-weight="600" fill="${INK.text}">${text}</text>`;

function noteOf(task: TaskView, status: Mark, isUnfinished: boolean): string {
  if (isUnfinished) return "";
  const { progress, ms, attempt, forecast } = task;
  if (forecast) {
    const isLong = forecast.prediction !== "willReuse" && forecast.ms! >= 1000;
    return MARK_WORDS[status] + (isLong ? `, ${roughDuration(forecast.ms!)}` : "");
  }
  if (task.waitsFor && task.waitsFor !== "workers") return task.waitsFor;
  if (UNDER_WAY.includes(status) && progress)
    return progress.total
      ? `${Math.floor((100 * progress.done) / progress.total)}%`
      : formatCount(progress.done).slice(0, 7);
  if (UNDER_WAY.includes(status) && attempt > 1) return `try ${attempt}`;
  if (status === "cache") return "reused";
  return (status === "ran" || status === "failed") && ms !== undefined
    ? formatDuration(ms).replace(/^(\d+ \w+) \d+ \w+$/, "$1")
    : "";
}

function drawTask(task: TaskView, { width, height }: DiagramNode, look: Look, colour: string): Drawing {
  const isUnfinished = look.isOver && UNDER_WAY.includes(markOf(task));
  const status = isUnfinished ? "deferred" : markOf(task);
  const { ink, tint } =
    look.colourBy === "app" ? { ink: colour, tint: `${colour}22` } : STATUS_COLOURS[status];
  const word = isUnfinished ? "unfinished" : MARK_WORDS[status];
  const note = noteOf(task, status, isUnfinished);
  const caption = task.isForeign ? `from ${task.cell ?? "earlier"}` : captionOf(task);
  const isDashed = ["cache", "attached", "deferred"].includes(status);
  const dashes = task.forecast ? "1.5 2.5" : isDashed && "4 2";
  const share =
    UNDER_WAY.includes(status) && task.progress?.total
      ? Math.min(Math.max(task.progress.done / task.progress.total, 0), 1)
      : 0;
  const description = `${callOf(task)}: ${word}${task.forecast ? ` (${task.forecast.detail})` : ""}${task.waitsFor && !isUnfinished ? `, waits for ${WAITS[task.waitsFor]}` : ""}`;
  return {
    attributes: {
      // What another cell submitted is not one of this view's tasks.
      class: task.isForeign ? "tf-Input" : "tf-Task",
      "data-id": String(task.id),
      "data-name": task.name,
      "data-state": isUnfinished ? "unfinished" : task.state,
      "data-origin": task.origin ?? "",
      "data-status": status,
      "aria-label": description,
      style: `--tf-app: ${colour}`,
      opacity: task.isForeign ? "0.5" : "1",
    },
    content:
      `<title>${escapeMarkup(description)}</title>` +
      `<rect class="tf-Box" width="${width}" height="${height}" rx="6" fill="${tint}" stroke="${ink}"${dashes ? ` stroke-dasharray="${dashes}"` : ""}/>` +
      markSvg(status, 9, 15, ink) +
      nameText(29, 18, fit(task.name, width - Math.max(84, 42 + 6 * note.length), 7.4)) +
      faintText(width - 7, 18, escapeMarkup(note), ' text-anchor="end"') +
      faintText(29, 33, fit(caption, width - 34, 6.6)) +
      (share > 0
        ? `<rect class="tf-Bar" x="4" y="${height - 5}" width="${((width - 8) * share).toFixed(1)}" height="3" rx="1.5" fill="${ink}"/>`
        : ""),
  };
}

/** A bar with a stretch for each status. A few failures among thousands still get a visible one. */
export function barSvg(counts: MarkCounts, x: number, y: number, width: number, isOver: boolean): string {
  const shown = [...STATUSES.slice(0, isOver ? 6 : 7), ...PREDICTIONS].filter((status) => counts[status]);
  const room = width - 2 * shown.length;
  let left = x;
  const stretches = shown.map((status) => {
    const length = 2 + (room * counts[status]!) / sumOf(counts);
    left += length;
    // What is only expected must not look like progress.
    const [top, height] = (PREDICTIONS as Mark[]).includes(status) ? [y + 5, 3] : [y, 8];
    return `<rect class="tf-Bar" data-status="${status}" x="${(left - length).toFixed(1)}" y="${top}" width="${length.toFixed(1)}" height="${height}" fill="${STATUS_COLOURS[status].ink}"/>`;
  });
  return `<rect class="tf-Track" x="${x}" y="${y}" width="${width}" height="8" fill="#e0e0e0"/>${stretches.join("")}`;
}

export function drawNode(node: DiagramNode, view: RunView, look: Look): Drawing {
  const { width, height } = node;
  const colourOf = (name: string): string => appColour(view.groups.findIndex((group) => group.name === name));
  if (node.kind === "task") return drawTask(node.task, node, look, colourOf(node.task.name));
  if (node.kind === "file") {
    const sheet = `M0 0h${width - 8}l8 8v${height - 8}h${-width}zM${width - 8} 0v8h8`;
    return {
      attributes: { class: "tf-File", "aria-label": `file ${node.name}` },
      content:
        `<title>${escapeMarkup(node.name)}</title><path class="tf-Sheet" d="${sheet}" fill="${INK.shade}" stroke="${INK.line}"/>` +
        faintText(8, 17, fit(baseName(node.name), width - 16, 6.6)),
    };
  }
  const { name, counts } = node.group;
  const marks = markCounts([node.group]);
  const description = `${name}: ${describeGroup(node.group, look.isOver)}`;
  const ink = look.colourBy === "app" ? colourOf(name) : INK.line;
  const tally = `${formatCount(settledOf(counts))} / ${formatCount(sumOf(counts))}`;
  // Failures lead, so that they are never what is cut off.
  const failures = counts.failed ? `${formatCount(counts.failed)} failed` : "";
  const { waitsFor = "workers" } = node.group;
  const rest =
    waitsFor === "workers" || look.isOver
      ? describeCounts({ ...marks, failed: 0 }, look.isOver)
      : `${formatCount(counts.queued ?? 0)} wait for ${waitsFor}`;
  return {
    attributes: {
      class: "tf-Group",
      "data-name": name,
      "aria-label": description,
      "aria-expanded": String(node.isExpanded),
      style: `--tf-app: ${colourOf(name)}`,
    },
    content:
      `<title>${escapeMarkup(description)}</title>` +
      `<rect class="tf-Box" x="3" y="-3" width="${width - 3}" height="${height}" rx="6" fill="${INK.shade}" stroke="${ink}"/>` +
      `<rect class="tf-Box" width="${width - 3}" height="${height}" rx="6" fill="${INK.paper}" stroke="${ink}"/>` +
      nameText(10, 19, fit(name, width - 28 - tally.length * 6.2, 7.4)) +
      faintText(width - 13, 19, tally, ' text-anchor="end"') +
      barSvg(marks, 10, 28, width - 23, look.isOver) +
      faintText(10, 54, fit([failures, rest].filter(Boolean).join(", "), width - 20, 6)),
  };
}

export function positionOf(node: DiagramNode, layout: Layout): string {
  const [x, y] = layout.nodes[node.id] ?? [0, 0];
  return `translate(${x - node.width / 2} ${y - node.height / 2})`;
}

/** The edges that were left out of the layout, as faint lines behind the nodes. */
function unroutedEdges({ nodes, edges }: Diagram, layout: Layout): string {
  const routed = new Set(layout.edges.map(({ from, to }) => `${from} ${to}`));
  const side = (id: string, sign: number): string =>
    `${layout.nodes[id][0] + (sign * nodes.find((node) => node.id === id)!.width) / 2} ${layout.nodes[id][1]}`;
  return edges
    .filter(
      ({ from, to, kind }) =>
        kind !== "order" && !routed.has(`${from} ${to}`) && layout.nodes[from] && layout.nodes[to],
    )
    .map(
      ({ from, to }) =>
        `<path class="tf-Edge tf-mod-faint" data-from="${from}" data-to="${to}" d="M${side(from, 1)}L${side(to, -1)}" stroke="${INK.line}" opacity="0.25"/>`,
    )
    .join("");
}

/** Clusters and edges: all that changes only with the layout. */
export function backdropSvg(diagram: Diagram, layout: Layout): string {
  const { clusters, edges } = layout;
  const boxes = clusters.map(([x, y, width, height]) => {
    return `<rect class="tf-Cluster" x="${x}" y="${y}" width="${width}" height="${height}" rx="9" fill="#808080" fill-opacity="0.07" stroke="#d5d5d5"/>`;
  });
  const lines = edges.map(({ from, to, curve, arrow, isDashed }) => {
    const dashes = isDashed ? ' stroke-dasharray="4 3"' : "";
    return `<g class="tf-Edge" data-from="${from}" data-to="${to}" stroke="${INK.line}" fill="${INK.line}"><path d="${curve}" fill="none"${dashes}/><path d="${arrow}"/></g>`;
  });
  return boxes.join("") + unroutedEdges(diagram, layout) + lines.join("");
}

export interface LegendEntry {
  text: string;
  status?: Mark;
  colour: string;
}

/** What the marks mean and, when colour shows the app, what the colours do. */
export function legendOf(view: RunView, look: Look): LegendEntry[] {
  const counts = markCounts(view.groups);
  const isUnfinished = (status: Mark): boolean => look.isOver && UNDER_WAY.includes(status);
  const entry = (status: Mark, text: string): LegendEntry => ({
    status,
    text,
    colour: look.colourBy === "app" ? INK.faint : STATUS_COLOURS[status].ink,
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
    const length = Math.min(widthOf(text), 30) * 6.4 + 30;
    if (x > 6 && x + length > width) [x, y] = [6, y + 18];
    const sign = status
      ? markSvg(status, x, y, colour)
      : `<rect x="${x}" y="${y}" width="12" height="12" rx="3" fill="${colour}"/>`;
    x += length;
    return sign + faintText(Math.round(x - length + 17), y + 10, fit(text, 200, 6.4));
  });
  return { markup: markup.join(""), bottom: y + 20 };
}

const WIDEST_SHOWN = 1100;

/** A whole picture that needs no style sheet: the summary, the graph and the legend. */
export function graphSvg(view: RunView, diagram: Diagram, layout: Layout, look: Look): string {
  const lines = [summaryOf(view, look.isOver), ...reasonLines(view)];
  const scale = Math.min(1, WIDEST_SHOWN / layout.width);
  const width = Math.ceil(
    Math.max(
      layout.width * scale,
      320,
      ...lines.map((line, row) => Math.min(widthOf(line) * (row === 0 ? 7.2 : 6.6) + 12, WIDEST_SHOWN)),
    ),
  );
  const top = 10 + lines.length * 17;
  const legend = legendSvg(legendOf(view, look), Math.ceil(top + layout.height * scale) + 6, width);
  const nodes = diagram.nodes.map((node) => {
    const { attributes, content } = drawNode(node, view, look);
    const spelled = Object.entries(attributes).map(([name, value]) => `${name}="${escapeMarkup(value)}"`);
    return `<g ${spelled.join(" ")} transform="${positionOf(node, layout)}">${content}</g>`;
  });
  return (
    `<svg xmlns="http://www.w3.org/2000/svg" width="${width}" height="${legend.bottom}" viewBox="0 0 ${width} ${legend.bottom}" ` +
    `font-family="${FONT}" role="img" aria-label="${escapeMarkup(lines[0])}">` +
    `<rect width="100%" height="100%" fill="${INK.paper}"/>` +
    lines
      .map((line, row) => (row === 0 ? nameText : faintText)(6, 18 + row * 17, fit(line, WIDEST_SHOWN, 6.4)))
      .join("") +
    `<g transform="translate(0 ${top}) scale(${scale.toFixed(4)})">${backdropSvg(diagram, layout)}${nodes.join("")}</g>${legend.markup}</svg>`
  );
}
