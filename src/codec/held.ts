// Looks the objects of a snapshot up in what its packages hold.
import { types } from "node:util";
import { type AnyFunction, sourceOf } from "../capture/closure";
import { findKnownExport } from "../capture/exports-index";
import { type Holdings, MOST_WALKED, type Place, placeOf } from "../capture/holdings";
import { holdingsOf, modulesOfCode, noteReached, reachedHere, requiredByUser } from "../capture/reached";
import { type WatchedModule, watchImport } from "../capture/versions";
import { formatCount } from "../model/format";
import { sendStored } from "./current-values";
import { codeOf, importOf, type Node } from "./graph";
import { giveHome, hasHome, isOfModule, isSentinel, sentinels } from "./homes";
import { stateOfClass } from "./package-identity";
import { isInsidePackage } from "./package-state";
import { TableEntries } from "./table-entries";
import { type Expander, packageNameOf, type Visit } from "./visit";

export function modulesOf(named: Node[]): Set<WatchedModule> {
  const modules = new Set<WatchedModule>();
  for (const node of named) {
    const ofImport = node.tag === "import" && watchImport(importOf(node));
    if (ofImport) modules.add(ofImport);
    else if (node.tag === "function") for (const each of modulesOfCode(codeOf(node))) modules.add(each);
  }
  return modules;
}

/** Whether a value is copied, so that the other side's package has never seen it. */
const isCopied = ({ node }: Visit): boolean => !/^(import|known|resource|file|future|app)$/.test(node.tag);

export class HeldValues {
  /** A bulk has taken in a sentinel, which only another snapshot can put right. */
  isSpoilt = false;
  private entries?: TableEntries;
  private settled?: Set<Visit>;

  constructor(
    private readonly encoder: Expander,
    private readonly visits: ReadonlyMap<unknown, Visit>,
  ) {}

  /** Returns whether that has added to the snapshot. */
  lookUp(): boolean {
    const { encoder, visits } = this;
    const modules = this.reached();
    if (modules.size === 0) return false;
    const copies = [...visits.values()].filter((visit) => visit.value !== undefined && isCopied(visit));
    // The app and its helpers are no values that a package could know.
    if (copies.every(isCode)) return false;
    const [packages, settled] = [holdingsOf(modules), (this.settled ??= new Set())];
    for (const visit of copies) {
      const place = placeOf(visit.value);
      if (!place || !packages.has(place.holdings) || settled.has(visit)) continue;
      settled.add(visit);
      if (visit.node.tag === "member") continue;
      if (!giveHome(encoder, visit, place))
        encoder.doubt(`holds ${describe(place)}, which is compared by identity and can only be copied`);
    }
    for (const member of encoder.membersSoFar()) {
      const place = placeOf(member);
      if (!place || !packages.has(place.holdings) || !isSentinel(member, place, encoder)) continue;
      if (isOfModule(member, place)) this.takeOut(member as object);
    }
    const isSent = (value: unknown): boolean => {
      const visit = visits.get(value);
      return typeof value === "object" && (visit ? isCopied(visit) : encoder.isMember(value));
    };
    // What an instance of a package is made of, such as a date's locale, is that package's business.
    const isUsers = (value: unknown): boolean =>
      isSent(value) &&
      !types.isProxy(value) &&
      !stateOfClass(Object.getPrototypeOf(value), encoder) &&
      !(visits.has(value) && isInsidePackage(visits.get(value)!));
    for (const holdings of packages) {
      for (const member of sendStored(encoder, holdings, isSent, isUsers)) this.takeOut(member);
      this.checkRest(holdings, isSent);
    }
    return (this.entries ??= new TableEntries(encoder, visits)).collect(packages);
  }

  private takeOut(member: object): void {
    sentinels.add(member);
    this.isSpoilt = true;
  }

  private reached(): Set<WatchedModule> {
    const { options, graph } = this.encoder;
    const modules = modulesOf(graph.named);
    for (const value of this.visits.keys()) {
      const ref = typeof value === "object" ? findKnownExport(value!) : undefined;
      const module = ref && watchImport(ref);
      if (module) modules.add(module);
    }
    noteReached(modules);
    if (options.isResult || options.functions === "keep" || options.isLoose)
      for (const module of reachedHere()) modules.add(module);
    if (options.isLoose) for (const module of requiredByUser()) modules.add(module);
    return modules;
  }

  private checkRest({ lists, isCutShort, folder }: Holdings, isSent: (value: unknown) => boolean): void {
    const { encoder, visits } = this;
    if (isCutShort)
      encoder.doubt(
        `uses ${packageNameOf(folder)}, which holds more than ${formatCount(MOST_WALKED.objects)} objects or ` +
          `${formatCount(MOST_WALKED.functions)} functions, so not all that it knows of the values was found`,
      );
    const isStranger = (item: unknown): boolean =>
      isSent(item) && !hasHome(item) && !visits.get(item)?.node.home;
    for (const [list, place] of lists)
      if (list.some(isStranger))
        encoder.doubt(`holds an object that is in the list ${describe(place)}, where its copy is not`);
  }
}

const isCode = ({ value, isCaptured, parent }: Visit): boolean =>
  typeof value === "function" &&
  isCaptured &&
  (typeof parent?.value !== "object" || !parent.parent) &&
  !isClass(value);

const isClass = (fn: AnyFunction): boolean => !types.isProxy(fn) && sourceOf(fn).startsWith("class");

const describe = ({ name, file }: Place): string => `\`${name}\` of ${packageNameOf(file)}`;
