import type { FileRecord } from "../../cache";
import { NONE } from "../../codec";
import { observe, type Reading } from "../../io";
import { andThen, type Later } from "../../support/later";
import { warnOnce } from "../../support/log";
import type { Explanation } from "../../views/model";
import { describeStale } from "../../workers";
import type { Execution } from "../attempts/execution";
import { setupsOf, watchSetups } from "../calls/setups";
import { liveCaptures } from "../calls/snapshot";
import { CacheLookup, holdsFail } from "./cache-lookup";
import type { FileStep } from "./file-step";
import { envAndArgsOf, indirectReadsHere, recordVariables, recordZone, withIndirect } from "./reads";
import type { Completion, Step } from "./step";
import { pathsOf, recordFiles, recordReadings, type StampedRecord } from "./task-files";

const withoutStamp = ({ path, url, role, digest }: StampedRecord): FileRecord => ({
  path,
  url,
  role,
  digest,
});

/** A remote file's copy is fetched anew by other tasks, so only its content can be compared. */
const isAsBefore = (before: StampedRecord, now: StampedRecord): boolean =>
  before.digest === now.digest && (before.url !== undefined || before.stamp === now.stamp);

const hasMoved = ({ path, look, pattern, found }: Reading): boolean => observe(path, look, pattern) !== found;

/** What an attempt has used, as it is afterwards. */
interface Evidence {
  /** Its inputs, and then its outputs. */
  declared: StampedRecord[];
  /** Nothing, if one has changed since it was read. */
  undeclared: FileRecord[] | undefined;
  variables: FileRecord[];
  ofChildren: FileRecord[];
  stale: string | undefined;
}

const JOINED: Explanation = { reason: "hit", detail: "it joined a call that an earlier kernel had made" };

/**
 * Looks for a stored result, or an identical call under way, and stores what is computed. For an
 * uncached task that a cached join app called, it only records the files.
 */
export class CacheStep implements Step {
  readonly lookup?: CacheLookup;
  private inputRecords: StampedRecord[] = NONE;
  private sharingKey?: string;
  /** Why no later hit could vouch for its result, if that is known from the start. */
  private readonly obstacle?: Explanation;
  /** For code in the kernel: whether what it captured is still as the key has it. */
  private hasSameCaptures?: () => boolean;
  private movedSetup?: () => unknown;

  constructor(
    private readonly execution: Execution,
    private readonly fileStep: FileStep | undefined,
  ) {
    const { engine, leader, graph } = execution;
    this.obstacle = CacheLookup.obstacle(engine, leader.call, graph);
    if (this.obstacle) leader.info.why = this.obstacle;
    else if (engine.settings.isCached(leader.call.options))
      this.lookup = new CacheLookup(engine, leader.call, graph, fileStep?.files);
  }

  prepare(): Later {
    const { execution, lookup } = this;
    const inputs = lookup?.keyedInputs ?? this.fileStep?.files?.inputs ?? [];
    return andThen(recordFiles(execution.engine, inputs), (records) => {
      this.inputRecords = records;
      if (lookup && !execution.isOver) return this.consult(lookup);
    });
  }

  aroundAttempt(begin: () => void): void {
    const { leader, executor } = this.execution;
    const { call } = leader;
    if (executor?.isInline === false) return begin();
    if (call.environment.setupList.length > 0)
      this.movedSetup = watchSetups(setupsOf(call, this.execution.graph));
    if (!this.lookup) return begin();
    // Code in the kernel reads live variables. Its result fits the key only if they are as at the call.
    const atCall = call.snapshot!.captures;
    const wasSame = liveCaptures(call) === atCall;
    begin();
    // A hit would not repeat what it does to them.
    const expected = call.options.scratch ? liveCaptures(call) : atCall;
    this.hasSameCaptures = () => wasSame && expected !== undefined && liveCaptures(call) === expected;
  }

  complete(completion: Completion): Later {
    return andThen(this.gatherEvidence(completion), (evidence) => {
      if (!this.mayStore(completion, evidence)) return;
      const { declared, undeclared, variables, ofChildren } = evidence;
      const { result, ms } = completion;
      completion.filesUsed = [...declared.map(withoutStamp), ...undeclared!, ...variables, ...ofChildren];
      this.lookup?.save(result, ms, completion.filesUsed.slice(this.inputRecords.length));
    });
  }

  end(): void {
    if (this.sharingKey !== undefined) this.execution.engine.sharedWork.delete(this.sharingKey);
    this.sharingKey = undefined;
  }

  /** Whether a later hit could vouch for this result. Only a result that passes all of these is stored. */
  private mayStore({ result, children }: Completion, { declared, undeclared, stale }: Evidence): boolean {
    // Its code changed on disk, or it depends on a setting that cannot be part of a key.
    if (this.obstacle) return false;
    // It was cancelled while its files were hashed.
    if (this.execution.isOver) return false;
    // A failure is tried again the next time.
    if (holdsFail(result)) return false;
    // A task that it called could not be stored.
    if (children?.isSound === false) return false;
    // A package or a resource holds an old version of a file or a variable.
    if (stale) {
      const { name } = this.execution.leader.spec;
      warnOnce(`results of "${name}" are not cached: ${describeStale(stale)}`, `stale ${stale}`);
      return false;
    }
    // A file changed while it ran.
    if (!undeclared || !this.inputRecords.every((record, at) => isAsBefore(record, declared[at])))
      return false;
    // It ran in the kernel, and a setting or a variable that it captured has moved since the call.
    return !this.movedSetup?.() && this.hasSameCaptures?.() !== false;
  }

  /** Hashes all that the attempt has used. A promise only if there are files. */
  private gatherEvidence({ seen, children }: Completion): Later<Evidence> {
    const { execution, fileStep } = this;
    const { engine, leader, executor, graph } = execution;
    const { call } = leader;
    const indirect =
      executor?.isInline === false
        ? seen?.indirect
        : indirectReadsHere(engine, graph, seen?.resources, call.options.ignoreEnv);
    const all = withIndirect(seen?.files ?? NONE, indirect);
    const read = call.options.version === undefined ? all : all.filter(({ look }) => look !== "module");
    const names = indirect ? [...indirect.variables, ...(seen?.variables ?? [])] : seen?.variables;
    const zone = recordZone(graph, call.spec.kind, call.environment.env);
    const variables = names ? [...recordVariables(names, envAndArgsOf(call, graph)), ...zone] : zone;
    const own = [...this.inputRecords, ...(fileStep?.written() ?? [])];
    const ofChildren = children?.records() ?? [];
    const known = [...own, ...(fileStep?.files?.inputs ?? []), ...ofChildren.filter(({ look }) => !look)];
    return andThen(recordFiles(engine, own), (declared) =>
      andThen(read.length > 0 ? recordReadings(engine, read, known) : [], (undeclared) => {
        if (execution.lateJoiners && (!undeclared || read.some(hasMoved))) {
          this.end();
          execution.restartLateJoiners();
        }
        return { declared, undeclared, variables, ofChildren, stale: indirect?.stale };
      }),
    );
  }

  private consult(lookup: CacheLookup): Later {
    const { execution } = this;
    lookup.seal(this.inputRecords.map(withoutStamp));
    const { sharingKey } = lookup;
    const { sharedWork } = execution.engine;
    const other = sharedWork.get(sharingKey) as Execution | undefined;
    if (other) return execution.attachTo(other);
    const finding = lookup.verify(lookup.stored(), () => execution.watcher());
    if (!("entry" in finding)) sharedWork.set((this.sharingKey = sharingKey), execution);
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
    const call = { key: lookup.key, outputs: pathsOf(fileStep?.written() ?? []) };
    const isJoining = await execution.executor!.pool.hasKept!(call, !execution.leader.call.options.refresh);
    const links = [...lookup.linkLabels()].map(([label, { id }]): [string, number] => [label, id]);
    execution.keep = { ...call, links, isJoining };
    if (isJoining) for (const { info } of execution.members) info.why = JOINED;
  }
}
