import fs from "node:fs";
import path from "node:path";
import { findPackage } from "../../capture";
import { isInside } from "../../support/paths";
import type { Chunks } from "../queues/chunks";
import type { PackageAnswer, PackageOrder } from "../queues/messages";
import { extract } from "./archive";
import { type Need, type PackageFacts, packageFactsOf, PLATFORM } from "./survey";

/** Where node-gyp puts what it compiles for one machine. */
const COMPILED = /\/build\/(Release|Debug)\/[^/]+\.node$/;

const allows = (list: string[] | undefined, own: string): boolean =>
  !Array.isArray(list) ||
  (!list.includes(`!${own}`) && (list.includes(own) || list.every((each) => each.startsWith("!"))));

const foundFrom = (folder: string, name: string): string | undefined =>
  findPackage(name, path.join(folder, "cell.js"))?.dir;

/**
 * The packages of a node that does not share the kernel's files. They lie at the kernel's paths under
 * one root, as copies or as links to what the node has installed, so that every import leads where it does there.
 */
export class NodePackages {
  /** Stands for the notebook's folder. */
  readonly projectDir: string;
  private readonly placed = new Set<string>();

  /** `folders` are where the node's own packages are looked for. The first has its modules too. */
  constructor(
    private readonly root: string,
    kernelsDir: string,
    private readonly folders: string[],
    private readonly chunks: Chunks,
  ) {
    const [folder] = folders;
    this.projectDir = root + kernelsDir;
    fs.mkdirSync(this.projectDir, { recursive: true, mode: 0o700 });
    process.on("exit", () => fs.rmSync(root, { recursive: true, force: true }));
    for (const name of fs.readdirSync(folder)) {
      const own = path.join(folder, name);
      if (name !== "node_modules" && !isInside(own, root))
        fs.symlinkSync(own, path.join(this.projectDir, name));
    }
  }

  async obey(order: PackageOrder & { name: string }): Promise<unknown> {
    if (order.step === "check") return this.check(order);
    return order.step === "unpack" ? this.unpack(order) : order.needs.forEach((need) => this.link(need));
  }

  private check({ needs, packages, platform }: PackageOrder & { step: "check" }): PackageAnswer {
    const byDir = new Map(packages.map((facts) => [facts.dir, facts]));
    const installed = new Map<string, string>();
    const wanted = new Set<PackageFacts>();
    const visit = ({ name, dir }: Need, from: string[]): void => {
      const facts = byDir.get(dir)!;
      if (this.placed.has(dir) || installed.has(dir) || wanted.has(facts)) return;
      const own = name && from.map((folder) => foundFrom(folder, name)).find(Boolean);
      if (own) installed.set(dir, own);
      // What a package of the node's own does without, such as its build for the kernel's platform, it does not need.
      else if (from === this.folders || from.length === 0) wanted.add(facts);
      else return;
      for (const need of facts.needs) visit(need, own ? [own] : []);
    };
    for (const need of needs) visit(need, this.folders);

    const remedy = `in ${this.folders[0]} there, as the kernel has it`;
    for (const [dir, own] of installed) {
      const [{ name, version, scripts }, theirs] = [byDir.get(dir)!, packageFactsOf(own)];
      if (theirs.version === version && theirs.scripts === scripts) continue;
      const ours = theirs.version === version ? "the same version with other code" : version;
      return {
        refusal: `has ${name} ${theirs.version} in ${own}, and the kernel has ${ours}.\nInstall it ${remedy}, or remove it there to have the kernel's sent.`,
      };
    }
    const foreign = [...wanted].find(
      ({ os, cpu }) => !allows(os, process.platform) || !allows(cpu, process.arch),
    );
    if (foreign)
      return {
        refusal: `is ${PLATFORM}, and ${foreign.name} ${foreign.version} is built for ${platform}.\nInstall the package that needs it ${remedy}.`,
      };
    // Outer folders first, since a link to one brings those inside it.
    for (const [dir, own] of [...installed].sort(([a], [b]) => a.length - b.length)) {
      this.makeLink(this.root + dir, own);
      this.placed.add(dir);
    }
    return { wanted: [...wanted].map(({ dir }) => dir) };
  }

  private async unpack(order: PackageOrder & { step: "unpack"; name: string }): Promise<void> {
    const { name, dir, byteLength, entries, platform } = order;
    const { root } = this;
    const archive = path.join(root, name);
    fs.writeFileSync(archive, "");
    try {
      await this.chunks.run({ type: "download", name, path: archive, byteLength });
      if (platform !== PLATFORM && entries.some((entry) => COMPILED.test(entry.path)))
        throw new Error(`${path.basename(dir)} is compiled for ${platform}, and the node is ${PLATFORM}`);
      if (!this.isOurs(root + dir)) return;
      fs.mkdirSync(root + dir, { recursive: true });
      await extract(archive, entries, root);
      this.placed.add(dir);
    } finally {
      fs.rmSync(archive, { force: true });
    }
  }

  /** Some package managers keep a package elsewhere, and link it to where it is looked for. */
  private link({ from, name, dir }: Need): void {
    const [importer, target] = [this.root + from, this.root + dir];
    if (!name || !this.placed.has(dir) || !this.isOurs(importer)) return;
    if (foundFrom(importer, name) !== fs.realpathSync(target))
      this.makeLink(path.join(importer, "node_modules", name), target);
  }

  private makeLink(place: string, target: string): void {
    if (fs.existsSync(place) || !this.isOurs(place)) return;
    fs.mkdirSync(path.dirname(place), { recursive: true });
    fs.symlinkSync(target, place);
  }

  /** Nothing is ever written through a link, into the node's own files. */
  private isOurs(place: string): boolean {
    return fs.existsSync(place)
      ? isInside(fs.realpathSync(this.root), fs.realpathSync(place))
      : this.isOurs(path.dirname(place));
  }
}
