import { digest } from "../codec/digest";
import { encode } from "../codec/encode";
import { type Executor, inline, threads } from "../executors/executor";
import type { Pool, PoolRemark } from "../executors/pool";
import { Emitter } from "../support/emitter";
import { ConfigError } from "../support/errors";
import { flowDir } from "./settings";

export const poolRemarks = new Emitter<[PoolRemark]>();

/** Pools that have been started and may still have work, whether configured or not. */
const started = new Set<Station>();

/** An executor under a label. Its pool starts when the first task needs it. */
export class Station {
  private running?: Pool;
  private isRetired = false;

  constructor(
    readonly label: string,
    readonly executor: Executor,
    /** Taken before it has run, since a provider may keep state. */
    readonly signature = signatureOf(executor),
  ) {}

  get isInline(): boolean {
    return this.executor.kind === "inline";
  }

  get poolIfStarted(): Pool | undefined {
    return this.running;
  }

  get pool(): Pool {
    if (!this.running) {
      this.running = this.executor.open({
        label: this.label,
        dir: flowDir,
        remark: (remark) => poolRemarks.emit(remark),
      });
      started.add(this);
      if (this.isRetired) this.running.retire();
    }
    return this.running;
  }

  retire(): void {
    this.isRetired = true;
    this.running?.retire();
  }
}

let stations: Map<string, Station> | undefined;
let defaultChoice: Station[] | undefined;
const builtinInline = new Station("inline", inline(), "");

export function configuredStations(): Map<string, Station> {
  return (stations ??= new Map([["threads", new Station("threads", threads())]]));
}

function signatureOf({ kind, options }: Executor): string | undefined {
  try {
    const wording = () => ({ subject: kind, goal: "compared", remedy: "" });
    return kind + digest(encode(options, "options", { functions: "key", wording }).root);
  } catch {
    return undefined;
  }
}

/** An executor that is described as before goes on running. Those that are replaced finish their work first. */
export function setExecutors(executors: Record<string, Executor> = { threads: threads() }): void {
  const before = configuredStations();
  stations = new Map();
  defaultChoice = undefined;
  for (const [label, executor] of Object.entries(executors)) {
    const old = before.get(label);
    const signature = signatureOf(executor);
    const isSame =
      old && (old.executor === executor || (signature !== undefined && signature === old.signature));
    const station = isSame ? old : new Station(label, executor, signature);
    stations.set(label, (executor.station = station));
  }
  for (const [label, old] of before) if (stations.get(label) !== old) old.retire();
}

export function stationsFor(labels: string | string[] | undefined, appName: string): Station[] {
  const all = configuredStations();
  if (labels === undefined) return (defaultChoice ??= [all.values().next().value!]);
  return [labels].flat().map((label) => {
    const station = all.get(label) ?? (label === "inline" ? builtinInline : undefined);
    if (station) return station;
    const known = [...new Set([...all.keys(), "inline"])].map((name) => `"${name}"`).join(", ");
    throw new ConfigError(
      `app "${appName}" asks for the executor "${label}", which is not configured. There are: ${known}.\n` +
        "Add it with configure({ executors }), or change the app's `executor`.",
    );
  });
}

export function leastBusy(choices: Station[]): Station {
  if (choices.length === 1) return choices[0];
  const loadOf = (station: Station): number => station.poolIfStarted?.load ?? 0;
  return choices.reduce((best, station) => (loadOf(station) < loadOf(best) ? station : best));
}

export async function closeExecutors(): Promise<void> {
  for (const station of stations?.values() ?? []) station.executor.station = undefined;
  const closing = [...started].filter((station) => station !== builtinInline);
  started.clear();
  stations = defaultChoice = undefined;
  await Promise.all(closing.map((station) => station.pool.close()));
}
