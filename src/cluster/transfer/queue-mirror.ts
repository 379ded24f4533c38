import fs from "node:fs";
import path from "node:path";
import pLimit from "p-limit";
import { observe } from "../../io";
import { StagingError } from "../../support/errors";
import { isInside } from "../../support/paths";
import { messageOf } from "../../support/text";
import type { Mirror, RemotePilot } from "../dispatch/remote-pilot";
import type { FileEntry, FileOrder } from "../queues/messages";
import { entriesAt, receiveFile } from "./file-entries";

const inTurn = pLimit(8);
const isFile = ({ byteLength }: FileEntry): boolean => byteLength !== undefined;

/** Copies tasks' files to and from one pilot through Redis, for a pod or a machine that no channel reaches. */
export class QueueMirror implements Mirror {
  /** The inputs that the pilot has or is getting, by path. */
  private readonly sent = new Map<string, { stamp: string; sending: Promise<unknown> }>();
  /** Those of the tasks that it has, which may lie in another task's input folder. */
  private readonly outputs = new Set<string>();

  constructor(private readonly pilot: RemotePilot) {}

  async push(inputs: string[], outputs: string[]): Promise<string> {
    const trees = inputs.map((input) => [input, entriesAt(input)] as const);
    const entries = trees.flatMap(([, tree]) => tree);
    const stale = outputs.filter((output) => !inputs.includes(output));
    const present = new Set(entries.map((entry) => entry.path));
    for (const file of this.sent.keys())
      if (
        stale.some((each) => isInside(each, file)) ||
        (!present.has(file) && inputs.some((each) => isInside(each, file)))
      )
        this.sent.delete(file);
    for (const output of outputs) this.outputs.add(output);
    const isBeingWritten = (folder: string): boolean =>
      [...this.outputs].some((each) => isInside(folder, each));
    const folders = [
      ...[...inputs, ...outputs].map(path.dirname),
      ...entries.flatMap((entry) => (isFile(entry) ? [] : entry.path)),
    ];
    const wholeTrees = (): [string, string[]][] =>
      trees
        .filter(([input, tree]) => tree.length > 0 && !isFile(tree[0]) && !isBeingWritten(input))
        .map(([input, tree]) => [input, tree.map((entry) => entry.path)]);
    const root = await this.guard("Room could not be made for the task's files", () =>
      this.order({ step: "prepare", folders: [...new Set(folders)], stale, trees: wholeTrees() }),
    );
    await Promise.all(entries.filter(isFile).map((file) => this.send(file)));
    return root as string;
  }

  async pull(outputs: string[]): Promise<void> {
    const entries = (await this.guard("The outputs could not be listed", () =>
      this.order({ step: "list", paths: outputs }),
    )) as FileEntry[];
    for (const entry of entries)
      fs.mkdirSync(isFile(entry) ? path.dirname(entry.path) : entry.path, { recursive: true });
    await Promise.all(entries.filter(isFile).map((file) => this.fetch(file)));
    for (const output of outputs) this.outputs.delete(output);
  }

  private send(file: FileEntry): Promise<unknown> {
    const [stamp, last] = [observe(file.path, "content"), this.sent.get(file.path)];
    if (last?.stamp === stamp) return last.sending;
    const copy = (): Promise<unknown> =>
      this.guard(`${file.path} could not be sent`, () =>
        this.pilot.transfer("upload", file, { type: "files", step: "download", file }),
      );
    // An older version must not arrive last.
    const sending = last ? last.sending.then(copy, copy) : copy();
    this.sent.set(file.path, { stamp, sending });
    sending.catch(() => this.sent.get(file.path)?.sending === sending && this.sent.delete(file.path));
    return sending;
  }

  private async fetch(file: FileEntry): Promise<void> {
    await this.guard(`${file.path} could not be fetched`, () =>
      receiveFile(file, (partial) =>
        this.pilot.transfer("download", partial, { type: "files", step: "upload", file }),
      ),
    );
    this.sent.set(file.path, { stamp: observe(file.path, "content"), sending: Promise.resolve() });
  }

  private order(order: FileOrder): Promise<unknown> {
    return this.pilot.ask({ type: "files", ...order });
  }

  private guard(what: string, work: () => Promise<unknown>): Promise<unknown> {
    return inTurn(work).catch((error) => {
      throw new StagingError(
        `${what}: ${messageOf(error)}.\nCheck that the cluster's \`workingDir\` has room, and that its Redis can be reached.`,
      );
    });
  }
}
