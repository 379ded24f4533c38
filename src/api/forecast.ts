import { setTimeout as sleep } from "node:timers/promises";
import type { Entry } from "../cache";
import { bringHere, type Graph, isHere, type Packed, packResult, partsOfCall, sketch } from "../codec";
import {
  CacheLookup,
  callInKernel,
  checkSnapshot,
  type Engine,
  fileOf,
  firstRootsOf,
  hasFiles,
  recordFiles,
  REFRESH,
  renewOptions,
  shellSettingsOf,
  streamsOf,
  successOf,
  type Task,
  type TaskCall,
  TaskFiles,
  unwatched,
  whyUncached,
  withInputs,
} from "../engine";
import { now } from "../support/clock";
import { andThen, type Later } from "../support/later";
import { redact } from "../support/secrets";
import { messageOf } from "../support/text";
import { type Explanation, isSettled, type Prediction } from "../views/model";
import { writtenFile } from "./future";

/** What would happen to a task. */
export interface Forecast {
  /** Nothing, for a task that has started. */
  prediction?: Prediction;
  why: Explanation;
  /** If it can be had without running an app. */
  result?: Packed;
  /** With no result: the name of the first app that would run. */
  runs?: string;
  /** With no result: the name of a task that has ended without one. */
  failed?: string;
  /** The stored result that would be reused. */
  entry?: Pick<Entry, "app" | "key" | "ms">;
  /** The files that its streams went to. */
  redirects?: { path: string }[];
  /** The identical call whose work it would share. */
  twin?: Task;
  /** A join app whose function would be called. */
  hasUnknownCalls?: boolean;
  /** The hash of its arguments, if it was looked up. */
  args?: string;
  /** Its arguments in short, if the results of inputs were filled in to look it up. */
  sketch?: string;
}

const RECHECK_MS = 10;

const HIT: Explanation = { reason: "hit", detail: "a stored result would be reused" };
const SHARED: Explanation = { reason: "hit", detail: "it would share the work of an identical call" };

const open = ({ spec }: Task, detail: string, runs = spec.name): Forecast => ({
  prediction: "mayRun",
  why: { reason: "argument", detail },
  runs,
});

const needsRemote = (task: Task, url: string): Forecast =>
  open(task, `${redact(url)} is checked only when it starts`);

function toRun({ spec }: Task, why: Explanation): Forecast {
  // Its own function is the least of a join app's work, and all that it calls may be reused.
  const hasUnknownCalls = spec.kind === "join" && !spec.isInternal;
  return { prediction: hasUnknownCalls ? "mayRun" : "willRun", why, runs: spec.name, hasUnknownCalls };
}

const toFail = (task: Task, error: unknown): Forecast => ({
  prediction: "willRun",
  why: { reason: "new", detail: `it would fail: ${messageOf(error)}` },
  runs: task.spec.name,
});

/** Says what tasks would do if they were started now. It runs no app, and counts no hit or miss. */
export class Forecaster {
  private readonly startedAt = now();
  private readonly underWay: Set<Task>;
  /** The calls that would run, by key. */
  private readonly misses = new Map<string, Task>();

  /** Unless it `mayFetch`, whatever depends on a remote file or value is left open. */
  constructor(
    private readonly engine: Engine,
    private readonly mayFetch: boolean,
  ) {
    this.underWay = new Set(engine.tasks.underWay.values());
  }

  /** A copy of a call with the options that it would start with, since only starting may change the call itself. */
  callOf({ call, state }: Task): TaskCall {
    const copy = { ...call };
    if (state === "deferred" && call.scope.workflow?.recorded) renewOptions(this.engine, copy);
    return copy;
  }

  /** What is known by now of a task that has started. */
  ofStarted(task: Task): Forecast {
    const { spec, state, outcome } = task;
    const why = this.whyStarted(task);
    if (outcome?.result) return { why, result: outcome.result, redirects: successOf(task)!.redirects };
    const failed = state === "skipped" ? firstRootsOf(task)[0].task.spec.name : spec.name;
    return { why, runs: spec.name, failed: isSettled(state) ? failed : undefined };
  }

  /** For a task that had not started when `call` was copied. A promise only if files must be checked. */
  of(task: Task, call: TaskCall, inputs: Map<Task, Forecast>, wantsResult = true): Later<Forecast> {
    const known = [...inputs.values()];
    const { runs } = known.find(({ result }) => !result) ?? {};
    const { failed } = known.find((input) => input.failed !== undefined) ?? {};
    if (failed !== undefined) {
      const why: Explanation = { reason: "argument", detail: `an input, "${failed}", did not succeed` };
      return { prediction: "willSkip", why, runs, failed };
    }
    try {
      const made = task.isHidden
        ? this.ofStep(task, call, inputs, runs ?? (wantsResult ? undefined : task.spec.name))
        : this.ofApp(task, call, inputs, runs);
      return made instanceof Promise ? made.catch((error) => toFail(task, error)) : made;
    } catch (error) {
      return toFail(task, error);
    }
  }

  private whyStarted(task: Task): Explanation {
    if (task.isHidden) return this.summarise(task.info.inputs.map(({ why }) => why));
    const cause =
      task.state === "skipped"
        ? `an input, "${firstRootsOf(task)[0].task.spec.name}", did not succeed`
        : task.info.error;
    return (
      task.info.why ?? {
        reason: this.engine.settings.isCached(task.call.options) ? "new" : "uncached",
        detail: `it did not run: ${cause ?? "an argument is a Fail"}`,
      }
    );
  }

  /** For a step such as `gather`: the reason of the first input that ran. */
  private summarise(reasons: (Explanation | undefined)[]): Explanation {
    return (
      reasons.find((why) => why && why.reason !== "hit") ??
      reasons.find(Boolean) ??
      whyUncached(this.engine.settings)
    );
  }

  /**
   * For a task that was launched while files were being checked. Its snapshot is then no longer ours to
   * fill in, so the answer is that of its own lookup. No event tells of a miss.
   */
  private overtaken(task: Task): Later<Forecast> | undefined {
    const { state, info } = task;
    if (state === "deferred" || state === "waiting") return undefined;
    if (task.isHidden ? !isSettled(state) : state === "queued" && !info.why)
      return sleep(RECHECK_MS).then(() => this.overtaken(task)!);
    const started = this.ofStarted(task);
    if (task.isHidden) return started;
    if (!info.why) return open(task, started.why.detail);
    return info.why.reason === "hit"
      ? { ...started, prediction: "willReuse", why: HIT }
      : toRun(task, info.why);
  }

  private ofStep(task: Task, call: TaskCall, inputs: Map<Task, Forecast>, runs?: string): Later<Forecast> {
    const { name, callsApps, makeResult, output } = task.spec;
    const why = this.summarise([...inputs.values()].map((input) => input.why));
    const unknown = { why, runs: runs ?? name };
    if (runs !== undefined || callsApps || makeResult) return unknown;
    const withResult = (value: unknown): Forecast => ({
      why,
      result: packResult(value, name, { functions: "keep" }),
    });
    if (output !== undefined) {
      const [[writer, { redirects }]] = inputs;
      return withResult(writtenFile(writer, output, redirects));
    }
    const blobs = [...inputs.values()].flatMap(({ result }) => result!.blobs);
    if (!this.mayFetch && !blobs.every(isHere)) return unknown;
    return andThen(bringHere(blobs), () => {
      const late = this.overtaken(task);
      if (late) return late;
      const [fn, , args] = callInKernel(call, this.whole(call, inputs));
      return withResult(fn(...args));
    });
  }

  private ofApp(task: Task, call: TaskCall, inputs: Map<Task, Forecast>, runs?: string): Later<Forecast> {
    const { engine } = this;
    if (!engine.settings.isCached(call.options)) return toRun(task, whyUncached(engine.settings));
    if (runs !== undefined && call.options.refresh) return toRun(task, REFRESH);
    if (runs !== undefined) return open(task, `it needs "${runs}", which would run first`, runs);
    const late = this.overtaken(task);
    if (late) return late;
    checkSnapshot(engine, call);
    // Its code was not copied, since the cache was off at the call.
    if (!engine.settings.isCached(call.options)) return toRun(task, whyUncached(engine.settings));
    const graph = this.whole(call, inputs);
    const obstacle = CacheLookup.obstacle(engine, call, graph);
    if (obstacle) return toRun(task, obstacle);
    const remote = graph.files.map(fileOf).find(({ url, role }) => url && role === "input");
    if (remote && !this.mayFetch) return needsRemote(task, remote.url!);
    const files = hasFiles(call, graph)
      ? new TaskFiles(engine, call, graph, call.executors?.[0], true)
      : undefined;
    const lookup = new CacheLookup(engine, call, graph, files);
    const isFilledIn = inputs.size > 0 && task.info.args !== undefined;
    const text = isFilledIn ? sketch(partsOfCall(graph).args, 200) : undefined;
    const told = { args: lookup.callKey.args, sketch: text };
    return andThen(files?.bringIn(unwatched()), () =>
      andThen(recordFiles(engine, lookup.keyedInputs), (records) => {
        lookup.seal(records);
        return andThen(this.consult(task, call, lookup), (found) => ({ ...found, ...told }));
      }),
    );
  }

  private consult(task: Task, call: TaskCall, lookup: CacheLookup): Later<Forecast> {
    const key = lookup.sharingKey;
    const leader = this.engine.sharedWork.get(key)?.leader;
    const sharing = (twin: Task): Forecast => ({
      prediction: "willReuse",
      why: SHARED,
      runs: task.spec.name,
      twin,
    });
    if (leader && this.underWay.has(leader)) return sharing(leader);
    const stored = lookup.stored();
    const remote = stored?.files.find(({ url }) => url !== undefined);
    if (remote && !this.mayFetch) return needsRemote(task, remote.url!);
    return andThen(lookup.verify(stored, unwatched), (found) => {
      if ("miss" in found) {
        const twin = this.misses.get(key);
        if (!twin) this.misses.set(key, task);
        return twin ? sharing(twin) : toRun(task, found.miss);
      }
      const { app, ms, createdAt } = found.entry;
      // The task itself may have stored it, while its files were being checked.
      const late = createdAt > this.startedAt && this.overtaken(task);
      if (late) return late;
      const entry = { app, key: found.entry.key, ms };
      const redirects =
        task.spec.kind === "shell"
          ? streamsOf(shellSettingsOf(this.engine.settings.dir, { ...task, call }, entry))
          : undefined;
      return { prediction: "willReuse", why: HIT, result: found.result, entry, redirects };
    });
  }

  private whole(call: TaskCall, inputs: Map<Task, Forecast>): Graph {
    return withInputs(call, { resultOf: (input) => inputs.get(input)!.result! });
  }
}
