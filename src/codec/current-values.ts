// An object that a package has as its "current" one is so on the other side only if a setup has seen to it.
import type { Slot } from "../capture/current";
import type { Place } from "../capture/holdings";
import type { ImportRef } from "../capture/imports";
import { packageDirOf } from "../capture/packages";
import type { SlotUse } from "../capture/slots";
import type { WatchedModule } from "../capture/versions";
import { isPackageFile } from "../support/places";
import { likenessOf } from "./likeness";
import { codesOfUser, isCellKey } from "./users-code";
import { type Expander, packageNameOf, type Visit } from "./visit";

/** `current` names the slot that has it, which the other side should have filled too. */
export type Home = ImportRef & { current?: string };

/** The folders of the packages that code has reached which runs on every worker. */
const setUp = new Set<string>();

export function noteSetup(modules: Iterable<WatchedModule>): void {
  for (const { version } of modules)
    for (const file of version.witnesses) if (isPackageFile(file)) setUp.add(packageDirOf(file));
}

/** Whether the user's code fills a slot itself before it asks about it. */
function fillsFirst(encoder: Expander, { writers, readers }: SlotUse): boolean {
  const words = codesOfUser(encoder).flatMap(({ text }) => text.match(/[\w$]+(?=\)?\s*(\(|=[^=>]))/g) ?? []);
  const isAmong = (users: SlotUse["writers"], word?: string): boolean =>
    users.some(({ name }) => name === word);
  return isAmong(
    writers,
    words.find((word) => isAmong(writers, word) || isAmong(readers, word)),
  );
}

/** For an object in a slot. Returns false if the package has had it from the start. */
export function isCurrent(encoder: Expander, visit: Visit, place: Place, slot: Slot): boolean {
  const { value, node } = visit;
  const use = slot.use();
  const isFirst = slot.value === slot.first;
  if (isFirst && (use.writers.length === 0 || place.aliases)) return false;
  // The slot travels too, or is filled anew.
  if (encoder.nodeOf(slot.holder)?.tag === "object" || fillsFirst(encoder, use)) return !isFirst;
  const names = [slot.place.name, ...use.readers.map(({ name }) => name)].filter(Boolean);
  const isAsked = codesOfUser(encoder).some(({ text }) => names.some((name) => text.includes(name)));
  if (!use.isCompared && !isAsked && !isCellKey(encoder)) return !isFirst;
  const current = `\`${slot.place.name}\` of ${packageNameOf(place.file)}`;
  const { isResult, functions } = encoder.options;
  const likeness = likenessOf(value);
  const mayBeThere = isFirst || isResult || functions !== "ship" || setUp.has(place.holdings.folder);
  const home: Home = { ...place.ref, likeness, isKeyed: true, ...(mayBeThere && { current }) };
  if (likeness !== undefined) node.home = home;
  if ((likeness === undefined || !mayBeThere) && !isCellKey(encoder))
    encoder.doubt(`holds the object that is now in ${current}, where its copy is not`);
  return true;
}
