import { existsSync, readFileSync, realpathSync, statSync } from "node:fs";
import { createRequire, isBuiltin } from "node:module";
import path from "node:path";
import { sha256 } from "../../support/hash";
import { readJson } from "../../support/json-file";
import { remember } from "../../support/memo";
import { isPackageFile, LIBRARY_DIR } from "../../support/paths";
import { type AnyNode, literalText, parse, walk } from "../closures/syntax";
import { resolveEither } from "./resolve";

export interface Package {
  dir: string;
  /** False for a folder that is only linked into node_modules: its code changes with no new version. */
  isInstalled: boolean;
}

/** The package that a bare specifier such as `d3-array/src/sum.js` names, as seen from a file. */
export function findPackage(specifier: string, importer: string): Package | undefined {
  const name = /^(@[^/]+\/)?[^./#][^/:]*(?=\/|$)/.exec(specifier)?.[0];
  if (!name) return undefined;
  const folders = createRequire(importer).resolve.paths(`${name}/`) ?? [];
  const found = folders
    .map((folder) => path.join(folder, name))
    .find((dir) => existsSync(path.join(dir, "package.json")));
  if (!found) return undefined;
  const dir = realpathSync(found);
  return { dir, isInstalled: isPackageFile(dir) && dir !== path.dirname(LIBRARY_DIR) };
}

export function packageDirOf(file: string): string {
  return /^.*[\\/]node_modules[\\/](@[^\\/]+[\\/])?[^\\/]+/.exec(file)?.[0] ?? path.dirname(file);
}

/** What a worker would load for an import. */
export interface ModuleVersion {
  /** For people: `lodash 4.17.21`. */
  label: string;
  digest: string;
  /** Files whose change means that this version is no longer the one on disk. */
  witnesses: string[];
}

interface Manifest {
  name?: string;
  version?: string;
  os?: string[];
  cpu?: string[];
  dependencies?: object;
  optionalDependencies?: object;
  peerDependencies?: object;
}

/** Node loads a folder with no manifest too; it just has no version. */
export const readManifest = (dir: string): Manifest => readJson(path.join(dir, "package.json")) ?? {};

export const namesNeeded = (manifest: Manifest): string[] =>
  Object.keys({ ...manifest.dependencies, ...manifest.optionalDependencies, ...manifest.peerDependencies });

const declared = new Map<string, string[]>();

/** Whether a bare specifier names a package itself, or one in its manifest. */
export function declares(dir: string, specifier: string): boolean {
  const names = remember(declared, dir, () => {
    const manifest = readManifest(dir);
    return [manifest.name ?? path.basename(dir), ...namesNeeded(manifest)];
  });
  return names.some((name) => `${specifier}/`.startsWith(`${name}/`));
}

/** The folders of the installed packages that a package depends on directly. */
function neededBy(dir: string, manifest = readManifest(dir)): string[] {
  return namesNeeded(manifest).flatMap((name) => {
    const dependency = findPackage(name, path.join(dir, "package.json"));
    return dependency?.isInstalled ? dependency.dir : [];
  });
}

const metAt = new Map<string, number>();

/** When this process first had to do with a package. Nothing had loaded it on the user's behalf before. */
export const firstMet = (dir: string): number => remember(metAt, dir, Date.now);

/** For a file that the user's code is about to load. */
export function noteMet(file: string): void {
  if (isPackageFile(file) && !metAt.has(packageDirOf(file))) packageVersion(packageDirOf(file));
}

/** The versions of a package and of everything that it depends on. */
export function packageVersion(dir: string): ModuleVersion {
  const dirs = new Set([dir]);
  const versions: string[] = [];
  const witnesses: string[] = [];
  for (const current of dirs) {
    firstMet(current);
    const manifest = readManifest(current);
    witnesses.push(path.join(current, "package.json"));
    versions.push(`${manifest.name ?? path.basename(current)} ${manifest.version ?? ""}`.trim());
    for (const needed of neededBy(current, manifest)) dirs.add(needed);
  }
  return { label: versions[0], digest: sha256(versions.toSorted().join("\n")), witnesses };
}

/** In a text, or in its syntax tree. */
export function specifiersIn(source: string | AnyNode): string[] {
  const found: (string | undefined)[] = [];
  for (const isModule of [true, false]) {
    try {
      walk(typeof source === "string" ? parse(source, isModule) : source, (node) => {
        if ("source" in node) found.push(literalText(node.source ?? undefined));
        if (
          node.type === "CallExpression" &&
          node.callee.type === "Identifier" &&
          node.callee.name === "require"
        ) {
          found.push(literalText(node.arguments[0]));
        }
      });
      break;
    } catch {
      continue;
    }
  }
  return found.filter((specifier) => specifier !== undefined);
}

/** The version of a package, or the content of a local file and of all that it imports. */
export function moduleVersion(specifier: string, importer: string): ModuleVersion {
  const parts: string[] = [];
  const witnesses = new Set<string>();
  const queue = [{ name: specifier, from: importer }];
  let label = specifier;
  for (const { name, from } of queue) {
    if (isBuiltin(name) || name === "tslab-flow") continue;
    const owner = findPackage(name, from);
    if (owner?.isInstalled) {
      const version = packageVersion(owner.dir);
      if (queue.length === 1) label = version.label;
      parts.push(version.digest);
      version.witnesses.forEach((file) => witnesses.add(file));
      continue;
    }
    try {
      const file = resolveEither(name, from);
      if (witnesses.has(file)) continue;
      witnesses.add(file);
      const content = readFileSync(file);
      parts.push(sha256(content));
      queue.push(...specifiersIn(content.toString()).map((inner) => ({ name: inner, from: file })));
    } catch {
      parts.push(`missing ${name}`);
    }
  }
  return { label, digest: sha256(parts.join("\n")), witnesses: [...witnesses] };
}

/** A text that changes when any of the files does. */
export function stampOf(files: string[]): string {
  return files
    .map((file) => statSync(file, { throwIfNoEntry: false }))
    .map((stat) => `${stat?.ctimeMs}/${stat?.size}/${stat?.ino}`)
    .join();
}
