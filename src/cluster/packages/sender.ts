import { randomBytes } from "node:crypto";
import fs from "node:fs";
import path from "node:path";
import { makeFolder, type ValueStore } from "../../codec";
import { StagingError } from "../../support/errors";
import type { Later } from "../../support/later";
import { remember } from "../../support/memo";
import { messageOf } from "../../support/text";
import type { Job } from "../../workers";
import type { RemotePilot } from "../dispatch/remote-pilot";
import type { FileEntry, PackageOrder } from "../queues/messages";
import { entriesAt, handleOn } from "../transfer/file-entries";
import { closureOf, type Need, packagesNeededBy } from "./survey";

/** The files of one package, end to end in one, since a transfer for each would take far longer. */
interface Archive {
  file: FileEntry;
  entries: FileEntry[];
}

interface Shipments {
  /** By need. A promise while it is under way. */
  readonly made: Map<string, Later>;
  last: Promise<unknown>;
}

const newName = (): string => randomBytes(8).toString("hex");
const keyOf = ({ from, name, dir }: Need): string => `${from}\0${name}\0${dir}`;

/** Sees that pilots which share no file system with the kernel have the packages of their jobs, in its versions. */
export class PackageSender {
  private readonly archives = new Map<string, Promise<Archive>>();
  private readonly shipments = new WeakMap<RemotePilot, Shipments>();

  constructor(private readonly values: ValueStore) {}

  /** A promise if the pilot may lack any. */
  bringTo(pilot: RemotePilot, job: Job): Later {
    const needs = pilot.needsPackages ? packagesNeededBy(job) : [];
    if (needs.length === 0) return;
    const shipments = remember(this.shipments, pilot, () => ({ made: new Map(), last: Promise.resolve() }));
    const { made } = shipments;
    const fresh = [...new Map(needs.map((need) => [keyOf(need), need]))].filter(([key]) => !made.has(key));
    if (fresh.length > 0) {
      const shipping = shipments.last.then(() =>
        this.ship(
          pilot,
          fresh.map(([, need]) => need),
        ),
      );
      for (const [key] of fresh) made.set(key, shipping);
      shipments.last = shipping.then(
        () => fresh.forEach(([key]) => made.set(key, undefined)),
        () => fresh.forEach(([key]) => made.delete(key)),
      );
    }
    const waits = needs.flatMap((need) => made.get(keyOf(need)) ?? []);
    return waits.length > 0 ? Promise.all(waits).then(() => {}) : undefined;
  }

  private async ship(pilot: RemotePilot, needs: Need[]): Promise<void> {
    const order = (step: PackageOrder, name = newName()): Promise<unknown> =>
      pilot.ask({ type: "packages", name, ...step });
    const packages = [...closureOf(needs).values()];
    const platform = `${process.platform}-${process.arch}`;
    const { wanted, refusal } = (await order({ step: "check", needs, packages, platform })) as {
      wanted: string[];
      refusal?: string;
    };
    if (refusal) throw new StagingError(`The node ${pilot.host} ${refusal}`);
    try {
      for (const dir of wanted) {
        const [name, { file, entries }] = [
          newName(),
          await remember(this.archives, dir, () => this.pack(dir)),
        ];
        await Promise.all([
          pilot.routes.transfer({ type: "upload", name, handle: handleOn(file.path, file) }),
          order({ step: "unpack", dir, file, entries, platform }, name),
        ]);
      }
      await order({ step: "link", needs: [...needs, ...packages.flatMap((each) => each.needs)] });
    } catch (error) {
      throw new StagingError(
        `A package could not be sent: ${messageOf(error)}.\nInstall it in the cluster's \`workingDir\` on the node, in the kernel's version.`,
      );
    }
  }

  /** The file goes with the kernel's other values. */
  private async pack(dir: string): Promise<Archive> {
    const own = fs.readdirSync(dir).filter((name) => name !== "node_modules");
    const entries = own.flatMap((name) => entriesAt(path.join(dir, name)));
    const file = {
      path: path.join(makeFolder(this.values.folders, "disk"), `package-${newName()}`),
      byteLength: 0,
      mode: 0o600,
    };
    const archive = await fs.promises.open(file.path, "w", file.mode);
    try {
      for (const entry of entries.filter(({ byteLength }) => byteLength !== undefined)) {
        const content = await fs.promises.readFile(entry.path);
        await archive.appendFile(content);
        file.byteLength += entry.byteLength = content.length;
      }
      return { file, entries };
    } catch (error) {
      this.archives.delete(dir);
      throw error;
    } finally {
      await archive.close();
    }
  }
}
