import { randomUUID } from "node:crypto";
import path from "node:path";
import { makeFolder, type ValueStore } from "../../codec";
import { StagingError } from "../../support/errors";
import type { Later } from "../../support/later";
import { remember } from "../../support/memo";
import { messageOf } from "../../support/text";
import type { Job } from "../../workers";
import type { RemotePilot } from "../dispatch/remote-pilot";
import type { PackageAnswer } from "../queues/messages";
import { type Archive, pack } from "./archive";
import { closureOf, type Need, type PackageFacts, packagesNeededBy, PLATFORM as platform } from "./survey";

interface Shipments {
  /** By need. A promise while it is under way. */
  readonly made: Map<string, Later>;
  last: Promise<unknown>;
}

const keyOf = ({ from, name, dir }: Need): string => `${from}\0${name}\0${dir}`;

/** Sees that pilots which share no file system with the kernel have the packages of their jobs, in its versions. */
export class PackageSender {
  private readonly archives = new Map<string, Promise<Archive>>();
  private readonly facts = new Map<string, PackageFacts>();
  private readonly shipments = new WeakMap<RemotePilot, Shipments>();

  constructor(private readonly values: ValueStore) {}

  /** A promise if the pilot may lack any. */
  bringTo(pilot: RemotePilot, job: Job): Later {
    const needs = pilot.needsPackages ? packagesNeededBy(job) : [];
    if (needs.length === 0) return;
    const shipments = remember(this.shipments, pilot, () => ({ made: new Map(), last: Promise.resolve() }));
    const { made } = shipments;
    const fresh = new Map(needs.filter((need) => !made.has(keyOf(need))).map((need) => [keyOf(need), need]));
    if (fresh.size > 0) {
      const shipping = shipments.last.then(() => this.ship(pilot, [...fresh.values()]));
      for (const key of fresh.keys()) made.set(key, shipping);
      shipments.last = shipping.then(
        () => fresh.forEach((_, key) => made.set(key, undefined)),
        () => fresh.forEach((_, key) => made.delete(key)),
      );
    }
    const waits = needs.flatMap((need) => made.get(keyOf(need)) ?? []);
    return waits.length > 0 ? Promise.all(waits).then(() => {}) : undefined;
  }

  private async ship(pilot: RemotePilot, needs: Need[]): Promise<void> {
    const type = "packages";
    const packages = closureOf(needs, this.facts);
    const answer = (await pilot.ask({ type, step: "check", needs, packages, platform })) as PackageAnswer;
    if ("refusal" in answer) throw new StagingError(`The node ${pilot.host} ${answer.refusal}`);
    try {
      for (const dir of answer.wanted) {
        const { entries, ...file } = await this.archiveOf(dir);
        const { byteLength } = file;
        await pilot.transfer("upload", file, { type, step: "unpack", dir, byteLength, entries, platform });
      }
      await pilot.ask({ type, step: "link", needs: [...needs, ...packages.flatMap((each) => each.needs)] });
    } catch (error) {
      throw new StagingError(
        `A package could not be sent: ${messageOf(error)}.\nInstall it in the cluster's \`workingDir\` on the node, in the kernel's version.`,
      );
    }
  }

  /** The file goes with the kernel's other values. */
  private archiveOf(dir: string): Promise<Archive> {
    const newFile = (): string =>
      path.join(makeFolder(this.values.folders, "disk"), `package-${randomUUID()}`);
    const packing = remember(this.archives, dir, () => pack(dir, newFile()));
    packing.catch(() => this.archives.delete(dir));
    return packing;
  }
}
