// Packages that write as they read: stamps of versions, counts of calls, formatted texts.

/** A number that moves in one of their objects is no state that a caller could miss. */
export const stampsWhatItReads = (file: string): boolean =>
  /node_modules[\\/](@?vue|valtio|mobx|@preact|mathjs|typed-function)[\\/]/.test(file);

/** A sheet of SheetJS is plain data, whose cells get their texts when they are first formatted. */
export const isSheet = (value: object): boolean => Object.hasOwn(value, "!ref");
