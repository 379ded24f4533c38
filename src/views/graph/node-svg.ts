import { escapeMarkup, formatCount, formatDuration, plural } from "../format";
import { describeLeft, describePace, formatElapsed, paceOf } from "../model/pace";
import { PREDICTIONS, roughDuration } from "../model/prediction";
import {
  callTextOf,
  captionOf,
  describeCounts,
  describeGroup,
  describeWait,
  type Mark,
  MARK_WORDS,
  type MarkCounts,
  markCounts,
  markOf,
  type RunView,
  settledOf,
  STATUSES,
  sumOf,
  type TaskView,
  UNDER_WAY,
} from "../model/run-view";
import { withCellPrompts } from "../model/traceback";
import { appColour, INK, MARK_STYLES } from "../palette";
import { faintText, nameText } from "../svg";
import { fit, textWidth } from "../text-width";
import { type DiagramNode, fileLabel, type FileNode, type GroupNode, type TaskNode } from "./diagram";

export interface NodeLook {
  colourBy: "state" | "app";
  /** Nobody is updating the view, so what was under way is drawn as unfinished. */
  isOver: boolean;
  /** The time by the clock of the tasks, while they are followed. */
  now?: number;
}

/** A node as its attributes and its content, so that a renderer can change it in place. */
export interface Drawing {
  attributes: Record<string, string>;
  content: string;
}

export function markSvg(status: Mark, x: number, y: number, colour = MARK_STYLES[status].ink): string {
  const stroke = `stroke="${colour}" stroke-width="1.8" stroke-linecap="round" stroke-linejoin="round"`;
  return `<path class="tf-Mark" transform="translate(${x} ${y})" d="${MARK_STYLES[status].path}" fill="none" ${stroke}/>`;
}

const largestUnit = (time: string): string => time.replace(/^(\d+ \w+) \d+ \w+$/, "$1");

function noteOf(task: TaskView, status: Mark, isUnfinished: boolean, now: number | undefined): string {
  if (isUnfinished) return "";
  const { progress, ms, attempt, forecast } = task;
  if (forecast) {
    const isLong = forecast.prediction !== "willReuse" && forecast.ms! >= 1000;
    return MARK_WORDS[status] + (isLong ? `, ${roughDuration(forecast.ms!)}` : "");
  }
  if (task.outdatedBy !== undefined) return "outdated";
  if (task.isFail) return "Fail";
  if (task.isBehindEarlier) return "";
  if (task.waitsFor && task.waitsFor !== "workers") return task.waitsFor;
  if (UNDER_WAY.includes(status) && progress)
    return progress.total
      ? `${Math.floor((100 * progress.done) / progress.total)}%`
      : formatCount(progress.done).slice(0, 7);
  if (UNDER_WAY.includes(status) && attempt > 1) return `try ${attempt}`;
  const elapsed = status === "running" ? (now ?? NaN) - (task.startedAt ?? NaN) : 0;
  if (elapsed >= 1000) return largestUnit(formatElapsed(elapsed));
  if (status === "cache") return "reused";
  return (status === "ran" || status === "failed") && ms !== undefined ? largestUnit(formatDuration(ms)) : "";
}

const cellCaption = ({ cell }: TaskView): string => `from ${withCellPrompts(cell ?? "earlier")}`;

/** Arguments that are all still to come say less than where they will come from. */
function taskCaption(task: TaskView, { tasks }: RunView): string {
  if (task.isForeign) return cellCaption(task);
  // Only the first tasks of a large run have their arguments noted.
  if ((task.label ?? task.args) === undefined) return `#${task.id}`;
  const caption = captionOf(task);
  const isAllToCome = task.label === undefined && /^[[\], …]+$/.test(caption) && caption.includes("…");
  if (!isAllToCome || task.inputs.length === 0) return caption;
  const inputs = tasks.filter(({ id }) => task.inputs.includes(id));
  // Only the first of another cell's tasks are in a view.
  if (inputs.length !== 1 && inputs.some(({ isForeign }) => isForeign)) return caption;
  return `after ${inputs.length === 1 ? inputs[0].name : plural(inputs.length, "task")}`;
}

function drawTask({ task, width, height }: TaskNode, view: RunView, look: NodeLook, colour: string): Drawing {
  const isUnfinished = look.isOver && UNDER_WAY.includes(markOf(task));
  const status = isUnfinished ? "deferred" : markOf(task);
  const isOutdated = task.outdatedBy !== undefined;
  const { ink, tint } =
    look.colourBy === "app"
      ? { ink: colour, tint: `${colour}22` }
      : MARK_STYLES[isOutdated && task.state === "done" ? "mayRun" : status];
  const word = isUnfinished ? "unfinished" : MARK_WORDS[status];
  const note = noteOf(task, status, isUnfinished, look.now);
  const caption = task.isBehindEarlier && !isUnfinished ? "behind old run" : taskCaption(task, view);
  // The name comes first: a note that has no room beside it goes on the second line.
  const [room, noteWidth] = [width - 36, note ? textWidth(note) + 5 : 0];
  const isNoteBelow = textWidth(task.name.slice(0, 60), true) + noteWidth > room;
  const isDashed = ["cache", "attached", "deferred"].includes(status);
  const dashes = task.forecast ? "1.5 2.5" : isDashed && "4 2";
  const share =
    UNDER_WAY.includes(status) && task.progress?.total
      ? Math.min(Math.max(task.progress.done / task.progress.total, 0), 1)
      : 0;
  const description = [
    `${callTextOf(task)}: ${word}${task.forecast ? ` (${task.forecast.detail})` : ""}`,
    task.isFail && "gave a Fail",
    isOutdated && "outdated",
    task.waitsFor && !isUnfinished && `waits for ${describeWait(task)}`,
  ]
    .filter(Boolean)
    .join(", ");
  return {
    attributes: {
      // What another cell submitted is not one of this view's tasks.
      class: task.isForeign ? "tf-Input" : "tf-Task",
      "data-id": String(task.id),
      "data-name": task.name,
      "data-state": isUnfinished ? "unfinished" : task.state,
      "data-origin": task.origin ?? "",
      "data-status": status,
      "data-outdated": String(isOutdated),
      "aria-label": description,
      style: `--tf-app: ${colour}`,
      opacity: task.isForeign ? "0.5" : "1",
    },
    content:
      `<title>${escapeMarkup(description)}</title>` +
      `<rect class="tf-Box" width="${width}" height="${height}" rx="6" fill="${tint}" stroke="${ink}"${dashes ? ` stroke-dasharray="${dashes}"` : ""}/>` +
      markSvg(status, 9, 15, ink) +
      nameText(29, 18, fit(task.name, room, true)) +
      faintText(width - 7, isNoteBelow ? 33 : 18, fit(note, room), "end") +
      faintText(29, 33, fit(caption, isNoteBelow ? room - noteWidth : room)) +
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
    return `<rect class="tf-Bar" data-status="${status}" x="${(left - length).toFixed(1)}" y="${top}" width="${length.toFixed(1)}" height="${height}" fill="${MARK_STYLES[status].ink}"/>`;
  });
  return `<rect class="tf-Track" x="${x}" y="${y}" width="${width}" height="8" fill="#e0e0e0"/>${stretches.join("")}`;
}

function drawFile(node: FileNode): Drawing {
  const { width, height, name, more } = node;
  const sheet = `M0 0h${width - 8}l8 8v${height - 8}h${-width}zM${width - 8} 0v8h8`;
  const names = more ? `${[name, ...more.slice(0, 9)].join(", ")}${more.length > 9 ? ", …" : ""}` : name;
  const paper = `fill="${INK.shade}" stroke="${INK.line}"`;
  return {
    attributes: { class: "tf-File", "aria-label": `${more ? "files" : "file"} ${names}` },
    content:
      `<title>${escapeMarkup(names)}</title>` +
      (more ? `<path class="tf-Sheet" transform="translate(-3 3)" d="${sheet}" ${paper}/>` : "") +
      `<path class="tf-Sheet" d="${sheet}" ${paper}/>` +
      faintText(8, 17, fit(fileLabel(node), width - 16)),
  };
}

/** As many whole phrases as have room. Failures lead, so that they are never what is left out. */
function groupLine({ group, form, members, width }: GroupNode, { isOver, now }: NodeLook): string {
  if (form === "foreign") return cellCaption(members[0]);
  const { counts, waitsFor = "workers" } = group;
  const isHeld = !isOver && waitsFor !== "workers";
  const { failed, running, queued, ...others } = markCounts([group]);
  const rest = isOver ? { ...others, running, queued } : { ...others, queued: isHeld ? 0 : queued };
  const left = describeLeft(paceOf([group], now)).replace("about ", "");
  const [first = "", ...phrases] = [
    failed && `${formatCount(failed)} failed`,
    group.outdated && `${formatCount(group.outdated)} outdated`,
    !isOver && members.some(({ isBehindEarlier }) => isBehindEarlier) && "behind old run",
    !isOver && running && `${formatCount(running)} running`,
    isHeld && `${formatCount(counts.queued ?? 0)} wait for ${waitsFor}`,
    // The outdated are among the others, and the two would be read as a sum.
    ...(group.outdated ? [] : (left || describeCounts(rest, isOver)).split(", ")),
  ].filter((phrase): phrase is string => Boolean(phrase));
  // Why tasks are held up matters more than how many are not, which the bar shows.
  if (isHeld && !failed && running && textWidth(`${first}, ${phrases[0]}`) > width - 20) return phrases[0];
  return phrases.reduce(
    (line, phrase) => (textWidth(`${line}, ${phrase}`) > width - 20 ? line : `${line}, ${phrase}`),
    first,
  );
}

function drawGroup(node: GroupNode, look: NodeLook, colour: string): Drawing {
  const { width, height, form, group } = node;
  const { name, counts } = group;
  const total = sumOf(counts);
  const pace = describePace([group], look.now);
  const description = `${name}: ${describeGroup(group, look.isOver)}${pace && ` · ${pace}`}`;
  const status = counts.failed ? "failed" : counts.running && !look.isOver ? "running" : undefined;
  const ink = look.colourBy === "app" ? colour : status ? MARK_STYLES[status].ink : INK.line;
  const tally = {
    parallel: `${formatCount(settledOf(counts))} / ${formatCount(total)}`,
    repeat: `× ${formatCount(total)}`,
    join: plural(total, "task"),
    // A view holds only the first of them.
    foreign: "",
  }[form];
  const size = `width="${width - 3}" height="${height - 3}" rx="6"`;
  return {
    attributes: {
      class: "tf-Group",
      "data-name": name,
      "data-form": form,
      "data-status": status ?? "",
      "aria-label": description,
      style: `--tf-app: ${colour}`,
      opacity: form === "foreign" ? "0.5" : "1",
    },
    content:
      `<title>${escapeMarkup(description)}</title>` +
      `<rect class="tf-Box" x="3" ${size} fill="${INK.shade}" stroke="${ink}"/>` +
      `<rect class="tf-Box" y="3" ${size} fill="${INK.paper}" stroke="${ink}"/>` +
      nameText(9, 20, fit(name, width - 27 - textWidth(tally), true)) +
      faintText(width - 12, 20, tally, "end") +
      barSvg(markCounts([group]), 9, 27, width - 21, look.isOver) +
      faintText(9, 50, fit(groupLine(node, look), width - 20)),
  };
}

export function drawNode(node: DiagramNode, view: RunView, look: NodeLook): Drawing {
  if (node.kind === "file") return drawFile(node);
  const { name } = node.kind === "task" ? node.task : node.group;
  const colour = appColour(view.groups.findIndex((group) => group.name === name));
  return node.kind === "task" ? drawTask(node, view, look, colour) : drawGroup(node, look, colour);
}
