import type { Later } from "../../support/later";
import { type Bytes, type Handle, isHere } from "./bytes";

/** How to get the bytes of a handle that only another machine has. */
export interface RemoteBytes {
  /** Gives the handle a file here. */
  fetch(): Promise<void>;
  /** Something now depends on exactly these bytes. */
  noteSeen(): void;
}

export const remotes = new WeakMap<Handle, RemoteBytes>();

export const remoteOf = (bytes: Bytes): RemoteBytes | undefined =>
  isHere(bytes) ? undefined : remotes.get(bytes as Handle);

/** A promise only if any of them must be fetched. */
export function bringHere(list: readonly Bytes[]): Later {
  if (list.length === 0 || list.every(isHere)) return;
  return Promise.all(list.map((bytes) => remoteOf(bytes)?.fetch())).then(() => {});
}
