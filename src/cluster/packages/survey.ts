// The kernel's view of the packages that a job needs.
import path from "node:path";
import {
  type Code,
  findPackage,
  importerOf,
  type ImportRef,
  namesNeeded,
  packageDirOf,
  readManifest,
} from "../../capture";
import type { Packed } from "../../codec";
import { digestOfFiles, filesOfPackage } from "../../io";
import { remember } from "../../support/memo";
import { fileOfModule, isPackageFile, PROJECT_DIR } from "../../support/paths";
import type { Job, JobHead } from "../../workers";

/** The package in `dir`, as the folder `from` finds it by `name`. One with no name is reached only by its path. */
export interface Need {
  from: string;
  name?: string;
  dir: string;
}

export interface PackageFacts {
  dir: string;
  name: string;
  version: string;
  /** A hash of its scripts, which are the same on every platform. */
  scripts: string;
  /** The platforms that it is built for, as in its manifest. */
  os?: string[];
  cpu?: string[];
  needs: Need[];
}

export const PLATFORM = `${process.platform}-${process.arch}`;
const NAME = /^(@[^/]+\/)?[^/]+/;

function needOf(specifier: string, importer: string, from = path.dirname(importer)): Need[] {
  const found = findPackage(specifier, importer);
  return found?.isInstalled ? [{ from, name: NAME.exec(specifier)![0], dir: found.dir }] : [];
}

function manifestFactsOf(dir: string): Omit<PackageFacts, "scripts"> {
  const file = path.join(dir, "package.json");
  const manifest = readManifest(dir);
  const { name = path.basename(dir), version = "", os, cpu } = manifest;
  return { dir, name, version, os, cpu, needs: namesNeeded(manifest).flatMap((each) => needOf(each, file)) };
}

export const packageFactsOf = (dir: string): PackageFacts => ({
  ...manifestFactsOf(dir),
  scripts: digestOfFiles(dir, filesOfPackage(dir, /\.[cm]?js$/)),
});

function ofImport(ref: ImportRef): Need[] {
  if (ref.source === "specifier") return needOf(ref.module, fileOfModule(ref.from!));
  const file = ref.source === "file" ? fileOfModule(ref.module) : "";
  if (!isPackageFile(file)) return [];
  const dir = packageDirOf(file);
  const byName = needOf(manifestFactsOf(dir).name, path.join(PROJECT_DIR, "cell.js"));
  return byName[0]?.dir === dir ? byName : [{ from: PROJECT_DIR, dir }];
}

/** A node does not have the script's folder, and looks from the notebook's. */
const ofCode = ({ loads, script }: Code): Need[] =>
  loads.flatMap((name) => needOf(name, importerOf(script), PROJECT_DIR));

const known = new WeakMap<object, Need[]>();

function ofPacked(packed: Packed | undefined): Need[] {
  if (!packed) return [];
  return remember(known, packed, () => [
    ...packed.imports.flatMap((ref) => remember(known, ref, () => ofImport(ref))),
    ...packed.codes.flatMap((code) => remember(known, code, () => ofCode(code))),
    ...packed.shared.flatMap((value) => ofPacked(value.packed)),
  ]);
}

/** All the values that a head is made of. */
export function partsOfHead({ fn, staging, environment }: JobHead): (Packed | undefined)[] {
  const ofEnvironment = [...environment.setups, ...environment.serializers.flatMap(({ parts }) => parts)];
  return [fn?.packed, staging, ...ofEnvironment.map(({ packed }) => packed)];
}

export const packagesNeededBy = ({ head, call }: Job): Need[] => [
  ...remember(known, head, () => partsOfHead(head).flatMap(ofPacked)),
  ...ofPacked(call),
];

/** These packages and all that they depend on. `read` has those that have been read before. */
export function closureOf(needs: Need[], read: Map<string, PackageFacts>): PackageFacts[] {
  const factsOf = ({ dir }: Need): PackageFacts => remember(read, dir, () => packageFactsOf(dir));
  const all = new Set(needs.map(factsOf));
  for (const facts of all) for (const need of facts.needs) all.add(factsOf(need));
  return [...all];
}
