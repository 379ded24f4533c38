import type { Declaration } from "./declarations";

/** One thing that a function takes from outside itself. */
export interface Slot {
  kind:
    | "variable" // of an enclosing scope
    | "global" // a property that the user put on the global object
    | "member" // `exports.name`, or a name that a compiler reads from an imported module
    | "module" // what `require("./name")` returns
    | "meta" // `import.meta`
    | "this" // of the function around an arrow function
    | "superclass"
    | "home" // what `super` means in a method that is shipped without its class
    | "private"; // a static `#field`
  name: string;
  /** For a member, the variable that holds the module. */
  holder?: string;
  /** Needed to create the function, and not only to call it. */
  isEarly?: boolean;
  isWritten?: boolean;
  /** A statement assigns to a part of its value, or calls a method of that and drops the result. */
  isActedOn?: boolean;
  /** Where a variable is named in the text: offset, and whether it is a shorthand property. */
  mentions?: [offset: number, isShorthand: boolean][];
}

/** A function without its captured values: all that a worker needs to compile it. Stored as JSON. */
export interface Code {
  /** Tells apart any two codes that must be compiled apart. */
  id: string;
  /** The same for functions that differ only in comments, layout, types or the cell they are in. */
  digest: string;
  /** For a function that a cell declares and that calls itself: the slot of its name, and its digest while that holds it. */
  own?: { slot: number; digest: string };
  text: string;
  isMethod: boolean;
  isStrict: boolean;
  /** It has nowhere to keep a value once it has returned, apart from its slots. */
  isConfined?: boolean;
  slots: Slot[];
  /** The script and position (from 0) that frames of the function report. */
  script: string;
  line: number;
  column: number;
  /** Modules that the function loads by itself, apart from those that are slots. */
  loads: string[];
  /** `computed import` and `eval`, if it may load or reach what its text does not name. */
  hazards: string[];
  /** For code that we have not compiled: the target of each statement that may be a setting, and its form. */
  marks?: [start: number, end: number, form: string][];
}

/** What only the capturing side needs to know about a code. */
export interface Analysis {
  code: Code;
  /** In step with the slots. */
  declarations: (Declaration | undefined)[];
  /** Free names that were defined nowhere. If one appears on the global object, analyse again. */
  unbound: string[];
  /** Whether the function reads the `this` that it is called with. */
  usesReceiver: boolean;
  isClass: boolean;
  /** The `length` that its text gives it. */
  length?: number;
  /** Why the function cannot be shipped, if so. */
  obstacle?: [what: string, remedy: string | undefined];
}

/** Names that stand in the shipped text for what is not a variable. */
export const STAND_INS = {
  superclass: "$super",
  meta: "$importMeta",
  import: "$load_",
  private: "$setPrivate",
};
