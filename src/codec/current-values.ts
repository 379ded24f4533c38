// An object that a package has as its "current" one, or in its registry, is so on the other side only if a setup has seen to it.
import type { Slot } from "../capture/current";
import type { Holdings, Place } from "../capture/holdings";
import type { ImportRef } from "../capture/imports";
import { packageDirOf } from "../capture/packages";
import type { SlotUse } from "../capture/slots";
import { placesInStore } from "../capture/stores";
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

/** Each home costs a hash of its object. */
const MOST_STORED = 2000;

/**
 * For the objects of a snapshot that a package has been given, and keeps in a collection. The other side has its own in
 * the same places, or warns. Returns the members of bulks among them, which can have no home where they are.
 */
export function sendStored(
  encoder: Expander,
  holdings: Holdings,
  isSent: (value: unknown) => boolean,
  isUsers: (value: unknown) => boolean,
): object[] {
  const members: object[] = [];
  for (const [store, place] of holdings.stores.holding(isUsers)) {
    // A collection that is copied too has the copies in it. One that is searched has a warning of its own.
    if (isSent(store) || holdings.lists.has(store as unknown[])) continue;
    const current = `\`${place.name}\` of ${packageNameOf(place.file)}`;
    const sent = [...placesInStore(store, place)].filter(([value]) => isUsers(value));
    for (const [value, there] of sent) {
      const node = encoder.nodeOf(value);
      const likeness = sent.length <= MOST_STORED ? likenessOf(value as object) : undefined;
      if (likeness === undefined) {
        if (!isCellKey(encoder))
          encoder.doubt(`holds an object that is in ${current}, where its copy is not`);
      } else if (!node || node.tag === "member") members.push(value as object);
      else node.home = { ...there.ref, likeness, isKeyed: true, current } as Home;
    }
  }
  return members;
}
