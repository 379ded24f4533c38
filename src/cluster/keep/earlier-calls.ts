import { isInside } from "../../support/paths";
import type { Keep } from "../../workers";
import type { RemotePilot } from "../dispatch/remote-pilot";

type Call = Pick<Keep, "key" | "outputs">;

/** The calls that earlier kernels have left on a cluster's pilots. */
export class EarlierCalls {
  private readonly holders = new Map<string, RemotePilot>();

  add(pilot: RemotePilot, calls: Call[]): void {
    for (const { key, outputs } of calls) {
      this.holders.set(key, pilot);
      pilot.kept.set(key, outputs);
    }
  }

  remove(pilot: RemotePilot, key: string): void {
    if (this.holders.get(key) === pilot) this.holders.delete(key);
    if (pilot.kept.delete(key)) pilot.block.busyAt = Date.now();
  }

  /** The pilot that has the call, which is this kernel's from now on. */
  claim(key: string): RemotePilot | undefined {
    const pilot = this.holders.get(key);
    if (pilot) this.remove(pilot, key);
    return pilot;
  }

  /** Whether there is a call to join. If not, those that write to the same files are ended first. */
  async makeWayFor({ key, outputs }: Call, mayJoin: boolean): Promise<boolean> {
    if (mayJoin && this.holders.has(key)) return true;
    const overlaps = (theirs: string): boolean =>
      outputs.some((own) => isInside(own, theirs) || isInside(theirs, own));
    const inTheWay = [...(outputs.length > 0 ? this.holders : [])].filter(([each, { kept }]) =>
      kept.get(each)!.some(overlaps),
    );
    await Promise.all(inTheWay.map(([each, pilot]) => pilot.order({ type: "discard", key: each })));
    return false;
  }
}
