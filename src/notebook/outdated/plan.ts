import { listed } from "../../cache";
import { displayPath } from "../../support/paths";
import { isSameCode } from "../../views/model";
import { FileChecks } from "./file-checks";
import { ENV } from "./insides";
import {
  type CellRecord,
  DECLARED,
  FILE,
  MODULE,
  reachedFrom,
  rootOf,
  type Run,
  SETTING,
  tokenOfCell,
  type Version,
} from "./runs";
import type { Tracker } from "./tracker";

/*
 * Goes down the notebook as "Restart and Run All" would, with the record of each cell's last run in place of running it. A
 * cell whose record has read other versions than it finds there is outdated. To run it again, the kernel must hold those
 * versions, so the cells that make them may have to run first, and at the end those that make the last ones.
 */

/** What is taken for granted of the cells that are to run. */
type Outlook =
  /** An outdated cell will give what the cells below it have seen, so that they are spared. */
  | "hopeful"
  /** An outdated cell will give other values, and one that is only run again the same. */
  | "likely"
  /** All will give other values. No cell is then run twice. */
  | "wary";

/** A version at some point of the notebook. */
interface Expected extends Version {
  cell?: CellRecord;
  /** Its cell has yet to make it. */
  isPending?: boolean;
}

export class Plan {
  /** The cells to run, with why. */
  private readonly reasons = new Map<CellRecord, string>();
  private readonly cells: CellRecord[];
  private readonly files: FileChecks;
  private expected = new Map<string, Expected>();
  /** What the cells that are to run will have left in the kernel. */
  private left = new Map<string, Expected | undefined>();
  /** For the first cell to run or, with none, for the end: what must be taken out of the kernel, or loaded afresh. */
  readonly resets = new Set<string>();
  readonly reloads = new Set<Run>();
  /** Why only a restart can put things right. */
  obstacle?: string;

  constructor(
    private readonly tracker: Tracker,
    private readonly outlook: Outlook,
  ) {
    tracker.settle();
    this.cells = reachedCells(tracker);
    this.files = new FileChecks(this.cells);
    for (let before = -1; before !== this.reasons.size;) {
      before = this.reasons.size;
      this.goDown();
    }
  }

  /** In the order of the notebook. */
  get steps(): { cell: CellRecord; why: string }[] {
    return this.cells.flatMap((cell) =>
      this.reasons.has(cell) ? { cell, why: this.reasons.get(cell)! } : [],
    );
  }

  private goDown(): void {
    const { tracker, reasons } = this;
    [this.expected, this.left, this.obstacle] = [new Map(tracker.initial), new Map(), undefined];
    this.resets.clear();
    let isFirst = true;
    for (const cell of this.cells) {
      const why = this.whyOutdated(cell);
      if (why !== undefined) reasons.set(cell, why);
      if (reasons.has(cell)) {
        for (const slot of this.needsOf(cell)) this.bringBack(slot, cell, isFirst);
        isFirst = false;
      }
      this.apply(cell, why !== undefined || (this.outlook === "wary" && reasons.has(cell)));
    }
    for (const slot of new Set([...tracker.filled, ...this.expected.keys()]))
      if (this.mattersAtEnd(slot)) this.bringBack(slot, undefined, isFirst);
  }

  private apply(cell: CellRecord, isUnknown: boolean): void {
    const { run } = cell;
    const put = (slot: string, version: Expected): void => {
      this.expected.set(slot, { ...version, cell });
      if (this.reasons.has(cell)) this.left.set(slot, this.expected.get(slot));
    };
    const writes = new Map([...(run?.writes ?? []), ...this.files.writesOf(cell)]);
    const sketched = isCurrent(cell) ? [] : this.tracker.sketchOf(cell.text!).writes;
    const pending = [
      ...(isUnknown ? [...writes.keys(), ...sketched] : []),
      ...(run?.unreached ?? []).flatMap((name) => [name, DECLARED + name]),
    ];
    // An edit may have taken a declaration out.
    const isKept = (slot: string): boolean =>
      isCurrent(cell) || sketched.includes(slot) || !run?.writes.has(DECLARED + slot.replace(DECLARED, ""));
    for (const [slot, version] of writes) if (isKept(slot)) put(slot, version);
    for (const slot of pending.filter(isKept)) {
      const token = slot.startsWith(DECLARED) ? tokenOfCell(cell) : `pending ${tokenOfCell(cell)}`;
      put(slot, { ...writes.get(slot), token, isPending: true });
    }
  }

  private whyOutdated(cell: CellRecord): string | undefined {
    const { run } = cell;
    if (!run) return "it has not been run";
    if (!isCurrent(cell)) return "its text has changed";
    if (run.ending === "stopped") return "it was stopped";
    const differing = [...this.inputsOf(run)].filter(([slot, seen]) => !this.isAsExpected(slot, seen, run));
    const isPending = ([slot]: [string, unknown]): boolean => this.expected.get(slot)?.isPending === true;
    const changes = differing
      .filter((each) => !isPending(each))
      .map(([slot, seen]) => this.explain(slot, seen, cell));
    if (changes.length > 0) return listed([...new Set(changes)]);
    const change = this.files.changeFor(cell);
    const [[slot] = []] = differing;
    if (change !== undefined || slot === undefined) return change;

    const maker = this.expected.get(slot)!.cell!;
    const hasFailed = isCurrent(maker) && maker.run!.unreached.length > 0 && maker.run!.ending !== "stopped";
    if (!this.reasons.has(maker))
      this.reasons.set(maker, `it failed before it gave ${describeSlot(slot)}, which ${run.label} uses`);
    return `it uses ${describeSlot(slot)} from ${labelOf(maker)}, which ${hasFailed ? "failed" : "is outdated"}`;
  }

  /** Each slot that has a bearing on a run, with what it held then. */
  private inputsOf(run: Run): Map<string, Version | undefined> {
    const settings = this.settingsFor(run.reads.values(), run.settings.keys()).filter(
      (slot) => !run.writes.has(slot),
    );
    return new Map([
      ...this.sharersFor(run).map((slot) => [slot, run.spread!.held.get(slot)] as const),
      ...run.reads,
      ...run.requires,
      ...settings.map((slot) => [slot, run.settings.get(slot)] as const),
      ...this.filesFor(run.cell),
    ]);
  }

  /** The files that a cell has read and that those above it write. */
  private filesFor(cell: CellRecord): [string, Version][] {
    return this.files.readsOf(cell).filter(([slot]) => this.expected.has(slot));
  }

  /** The names that hold, at this point of the notebook, objects which a run has changed. */
  private sharersFor(run: Run | undefined): string[] {
    const roots = run?.spread?.over.map(rootOf);
    return roots
      ? [...this.expected].flatMap(([slot, { sharing }]) =>
          sharing && roots.includes(rootOf(sharing)) ? slot : [],
        )
      : [];
  }

  /** The settings that can affect code which uses these values. */
  private settingsFor(used: Iterable<Version | undefined>, others: Iterable<string>): string[] {
    const slots = new Set([...this.expected.keys(), ...others].filter((slot) => slot.startsWith(SETTING)));
    const packages = new Set(slots.size > 0 ? [...used].flatMap((version) => version?.packages ?? []) : []);
    return [...slots].filter((slot) => {
      const affected = (this.expected.get(slot) ?? this.tracker.present(slot))?.packages;
      return affected ? affected.some((name) => packages.has(name)) : true;
    });
  }

  private isAsExpected(slot: string, seen: Version | undefined, run: Run): boolean {
    const expected = this.expected.get(slot);
    if (this.outlook === "hopeful" && expected?.isPending && this.reasons.has(expected.cell!)) return true;
    // A variable that no cell had assigned was as at the start.
    if (slot.startsWith(ENV)) return expected?.token === (seen ?? this.tracker.initial.get(slot))?.token;
    if (!slot.startsWith(DECLARED))
      return (
        expected?.token === seen?.token &&
        !((run.usesIdentity || expected?.sharing) && seen?.hasIdentity && seen.run?.cell !== expected?.cell)
      );
    return run.ending === "refused"
      ? expected?.run === seen?.run && !expected?.isPending
      : !seen || expected !== undefined;
  }

  private explain(slot: string, seen: Version | undefined, reader: CellRecord): string {
    const [expected, writer] = [this.expected.get(slot), seen?.run];
    const subject = describeSlot(slot, (expected ?? seen)?.role);
    const did = seen?.how === "in place" ? "had been changed by" : "came from";
    if (seen?.how === "stale") return `${subject} held objects that ${writer!.label} had replaced`;
    if (writer?.cell === reader) return `${subject} ${did} an earlier run of this cell`;
    if (writer?.cell.isDeleted) return `${subject} ${did} a cell that has been deleted`;
    if (writer && this.cells.indexOf(writer.cell) > this.cells.indexOf(reader))
      return `${subject} ${did} ${labelOf(writer.cell)}, which is further down`;
    const setter = slot.startsWith(SETTING) && (expected?.cell ?? writer?.cell);
    if (setter) return `${subject} of ${labelOf(setter)} has changed`;
    if (!expected?.cell)
      return `${subject} is no longer ${expected ? "set" : "defined"} by ${writer ? labelOf(writer.cell) : "any cell"}`;
    return expected.how === "in place" || slot.startsWith(FILE)
      ? `${subject} was changed by ${labelOf(expected.cell)}`
      : `${subject}, ${labelOf(expected.cell)}, changed`;
  }

  /** The slots that must be as expected for a cell to run. */
  private needsOf(cell: CellRecord): Set<string> {
    const { run } = cell;
    const { outline, requires, writes } = this.tracker.sketchOf(cell.text ?? run!.typed);
    const versionOf = (slot: string): Expected | undefined => this.expected.get(slot);
    // What it read through shared objects, or was only seen to read, is not in its text.
    const seen = [...(run?.reads.keys() ?? [])].filter(
      (slot) => isCurrent(cell) || slot.startsWith(ENV) || run!.writes.get(slot)?.how === "in place",
    );
    const reached = reachedFrom(outline.reads, [...outline.holds, ...seen], versionOf);
    const settings = this.settingsFor(Array.from(reached, versionOf), this.tracker.filled).filter(
      (slot) => !run?.writes.has(slot),
    );
    const declared = writes.filter((slot) => slot.startsWith(DECLARED));
    return new Set([
      ...reached,
      ...this.sharersFor(run),
      ...requires.filter((slot) => !declared.includes(slot)),
      ...settings,
      ...this.filesFor(cell).map(([slot]) => slot),
    ]);
  }

  private mattersAtEnd(slot: string): boolean {
    const expected = this.expected.get(slot);
    if (slot.startsWith(FILE)) return this.files.isRewritten(slot);
    if (slot.startsWith(DECLARED)) return expected === undefined;
    return expected ? !expected.isPending || this.reasons.has(expected.cell!) : !slot.startsWith(SETTING);
  }

  /** Sees that the kernel holds what is expected in a slot when `reader` runs or, with none, at the end. */
  private bringBack(slot: string, reader: CellRecord | undefined, isNext: boolean): void {
    const expected = this.expected.get(slot);
    const [left, isLeft] = [this.left.get(slot), this.left.has(slot)];
    const present = isLeft ? undefined : this.tracker.present(slot);
    const held = isLeft
      ? left
      : (present ?? (slot.startsWith(ENV) ? this.tracker.initial.get(slot) : undefined));
    const maker = isLeft ? left?.cell : present?.run?.cell;
    const mayShare = reader !== undefined || !present || present.sharing || expected?.sharing;
    if (held?.token === expected?.token && !(expected?.hasIdentity && mayShare && maker !== expected.cell))
      return;
    const subject = describeSlot(slot);
    if (expected?.cell) {
      if (present?.how === "in place" && expected.cell.run) this.reloads.add(expected.cell.run);
      if (!this.reasons.has(expected.cell))
        this.reasons.set(expected.cell, whyAgain(subject, present, expected, reader, left?.cell));
    } else if (present?.isLasting || (expected && !slot.startsWith(ENV))) {
      if (reader) this.obstacle ??= `${subject} cannot be taken back while the kernel runs`;
    } else {
      this.left.set(slot, expected);
      if (isNext) this.resets.add(slot);
    }
  }
}

/** A cell that has never run counts if it has been skipped, or added. Otherwise the user has not got to it yet. */
function reachedCells({ order: { all }, first, running }: Tracker): CellRecord[] {
  const known = all.filter(
    (cell, at) => cell.run || (cell.text !== undefined && cell !== running && at > all.indexOf(first!)),
  );
  const last = known.findLastIndex(({ run }) => run);
  const end = known.findIndex(({ isNew }, at) => at > last && !isNew);
  return end < 0 ? known : known.slice(0, end);
}

const isCurrent = ({ run, text }: CellRecord): boolean =>
  run !== undefined && (text === undefined || isSameCode(text, run.typed));

export const labelOf = ({ run }: CellRecord): string => run?.label ?? "a new cell";

function describeSlot(slot: string, role?: Version["role"]): string {
  if (slot.startsWith(FILE)) return displayPath(slot.slice(FILE.length));
  if (slot.startsWith(`${SETTING}setup() `)) return "the setup()";
  if (slot.startsWith(SETTING)) return `the setting \`${slot.slice(SETTING.length)}\``;
  if (slot.startsWith(MODULE)) return `the module \`${slot.slice(MODULE.length)}\``;
  return `${role === "app" || role === "helper" ? `${role} ` : ""}\`${slot.replace(DECLARED, "")}\``;
}

/** Why a cell whose record holds must run all the same. */
function whyAgain(
  subject: string,
  present: Version | undefined,
  expected: Expected,
  reader: CellRecord | undefined,
  undoer: CellRecord | undefined,
): string {
  const writer = present?.run;
  if (present?.how === "stale") return `${subject} holds objects that ${writer!.label} has replaced`;
  if (reader) return `${labelOf(reader)} needs ${subject} as this cell leaves it`;
  if (undoer) return `running ${labelOf(undoer)} again undoes what this cell did to ${subject}`;
  if (!writer) return `${subject} is not as this cell left it`;
  const by = writer.cell.isDeleted ? "a cell that has been deleted" : labelOf(writer.cell);
  return `${subject} has been ${present.how === "in place" ? "changed" : expected.how === "in place" ? "made anew" : "replaced"} by ${by}`;
}
