import type { FileRecord } from "../../cache/entry";
import { NONE } from "../../codec/graph";
import { observe, type Reading } from "../../io/files/observe";
import { andThen, type Later } from "../../support/later";
import { warnOnce } from "../../support/log";
import { remember } from "../../support/memo";
import type { Explanation } from "../../views/model/task-info";
import { describeStale } from "../../workers/reads/kept";
import type { Execution } from "../attempts/execution";
import { setupsOf, watchSetups } from "../calls/setups";
import { liveCaptures } from "../calls/snapshot";
import type { Engine } from "../engine";
import type { Task } from "../tasks/task";
import { CacheLookup, holdsFail } from "./cache-lookup";
import type { FileStep } from "./file-step";
import { inheritanceHere, recordVariables, surroundingsOf, withInherited } from "./inherited";
import type { Completion, Step } from "./step";
import { recordFiles, recordReadings, type StampedRecord } from "./task-files";

const withoutStamp = ({ path, url, role, digest }: StampedRecord): FileRecord => ({
  path,
  url,
  role,
  digest,
});

/** A remote file's copy is fetched anew by other tasks, so only its content can be compared. */
const isAsBefore = (before: StampedRecord, now: StampedRecord): boolean =>
  before.digest === now.digest && (before.url !== undefined || before.stamp === now.stamp);

const JOINED: Explanation = { reason: "hit", detail: "it joined a call that an earlier kernel had made" };

/** Each engine's cached calls under way, by key. */
const underWay = new WeakMap<Engine, Map<string, Execution>>();

/** The task under way that a call with this `sharingKey` would attach to. */
export const leaderOfKey = (engine: Engine, key: string): Task | undefined =>
  underWay.get(engine)?.get(key)?.leader;

/**
 * Looks for a stored result, or an identical call under way, and stores what is computed. For an
 * uncached task that a cached join app called, it only records the files.
 */
export class CacheStep implements Step {
  readonly lookup?: CacheLookup;
  private inputRecords: StampedRecord[] = NONE;
  private sharingKey?: string;
  /** False once something has happened that a later cache hit could not vouch for. */
  private isSound: boolean;
  private captures?: string;
  private movedSetup?: () => unknown;

  constructor(
    private readonly execution: Execution,
    private readonly fileStep: FileStep | undefined,
  ) {
    const { engine, leader, graph } = execution;
    const obstacle = CacheLookup.obstacle(leader.call, graph);
    this.isSound = !obstacle;
    if (obstacle) leader.info.why = obstacle;
    else if (engine.settings.isCached(leader.call.options))
      this.lookup = new CacheLookup(engine, leader.call, graph, fileStep?.files);
  }

  prepare(): Later {
    const { execution, lookup } = this;
    return andThen(
      recordFiles(execution.engine, lookup?.keyedInputs ?? this.fileStep?.files?.inputs ?? []),
      (records) => {
        this.inputRecords = records;
        if (lookup && !execution.isOver) return this.consult(lookup);
      },
    );
  }

  aroundAttempt(begin: () => void): void {
    const { leader, executor } = this.execution;
    // Code in the kernel reads live variables. Its result fits the key only if they are as at the call.
    const isLive = this.lookup !== undefined && (executor?.isInline ?? true);
    if (isLive && liveCaptures(leader.call) !== leader.call.snapshot!.captures) this.isSound = false;
    if ((executor?.isInline ?? true) && leader.call.world.setupList.length > 0)
      this.movedSetup = watchSetups(setupsOf(leader.call, this.execution.graph));
    begin();
    // A hit would not repeat what it does to them.
    if (isLive)
      this.captures =
        (leader.call.options.scratch ? liveCaptures(leader.call) : leader.call.snapshot!.captures) ?? "";
  }

  /** Records the files of a result and stores it, unless anything that it was computed from moved meanwhile. */
  complete(completion: Completion): Later {
    const { inputRecords, execution, fileStep } = this;
    const { engine, leader } = execution;
    const { result, ms, children, seen } = completion;
    if (!this.isSound || this.movedSetup?.() || holdsFail(result) || children?.isSound === false) return;
    const inherited =
      (execution.executor?.isInline ?? true)
        ? inheritanceHere(execution.graph, seen?.resources, leader.call.options.ignoreEnv)
        : seen?.inherited;
    if (inherited?.stale)
      return warnOnce(
        `results of "${leader.spec.name}" are not cached: ${describeStale(inherited.stale)}`,
        `stale ${inherited.stale}`,
      );
    const read = withInherited(seen?.files ?? NONE, inherited);
    const names = inherited ? [...inherited.variables, ...(seen?.variables ?? [])] : seen?.variables;
    const variables = names ? recordVariables(names, surroundingsOf(leader.call, execution.graph)) : NONE;
    const own = [...inputRecords, ...(fileStep?.written() ?? [])];
    const ofChildren = children?.records() ?? [];
    const declared = [...own, ...(fileStep?.files?.inputs ?? []), ...ofChildren.filter(({ look }) => !look)];
    return andThen(recordFiles(engine, own), (records) =>
      andThen(read.length > 0 ? recordReadings(engine, read, declared) : [], (readings) => {
        const isSound =
          !execution.isOver &&
          inputRecords.every((record, index) => isAsBefore(record, records[index])) &&
          (this.captures === undefined || this.captures === liveCaptures(leader.call));
        const hasMoved = (each: Reading): boolean =>
          observe(each.path, each.look, each.pattern) !== each.found;
        if (execution.latecomers && (!readings || read.some(hasMoved))) {
          this.end();
          execution.restartLatecomers();
        }
        if (!isSound || !readings) return;
        completion.filesUsed = [...records.map(withoutStamp), ...readings, ...variables, ...ofChildren];
        this.lookup?.save(result, ms, completion.filesUsed.slice(inputRecords.length));
      }),
    );
  }

  end(): void {
    if (this.sharingKey !== undefined) underWay.get(this.execution.engine)!.delete(this.sharingKey);
    this.sharingKey = undefined;
  }

  private consult(lookup: CacheLookup): Later {
    const { execution } = this;
    lookup.seal(this.inputRecords.map(withoutStamp));
    const { sharingKey } = lookup;
    const byKey = remember(underWay, execution.engine, () => new Map<string, Execution>());
    const other = byKey.get(sharingKey);
    if (other) return execution.attachTo(other);
    const finding = lookup.find(() => execution.watcher());
    if (!("entry" in finding)) byKey.set((this.sharingKey = sharingKey), execution);
    return andThen(finding, (found) => {
      if (execution.isOver) return;
      lookup.count(found);
      this.fileStep?.placeStreams(
        "entry" in found ? found.entry : { app: execution.leader.spec.name, key: lookup.key },
      );
      if ("entry" in found)
        return execution.reuse({ result: found.result, filesUsed: found.entry.files }, found.entry.ms);
      for (const { info } of execution.members) info.why = found.miss;
      if (execution.executor?.executor.isKept) return this.keep(lookup);
    });
  }

  /** Lets the call outlive this kernel, and join one that has outlived an earlier kernel. */
  private async keep(lookup: CacheLookup): Promise<void> {
    const { execution, fileStep } = this;
    const call = { key: lookup.key, outputs: (fileStep?.written() ?? []).map(({ path }) => path) };
    const isJoining = await execution.executor!.pool.hasKept!(call, !execution.leader.call.options.refresh);
    const links = [...lookup.linkLabels()].map(([label, { id }]): [string, number] => [label, id]);
    execution.keep = { ...call, links, isJoining };
    if (isJoining) for (const { info } of execution.members) info.why = JOINED;
  }
}
