import { editionOfModules } from "../capture";
import { presentEnvAndArgs } from "../io";
import { currentEnv, realEnv } from "../support/env-vars";
import { ownLocale } from "../support/locale";
import type { KernelEnvironment, Owner, RegisteredSerializer, Setup } from "./tasks/task";

let lastId = 0;
let prepare = (): void => {};

/** For settings that can be recorded only some time after their statements. */
export function beforeSetupsAreUsed(work: () => void): void {
  prepare = work;
}

/** A worker can be given another value for a global, so that needs no new one. */
const idOf = ({ shared, text, digest, global, renew }: Setup): unknown =>
  global && renew ? global : text ? digest.slice(0, 12) : shared.id;

/** Keeps an engine's setups, and gives each call the environment that it is made in. */
export class Environments {
  serializers: RegisteredSerializer[] = [];
  setups: Setup[] = [];
  private withdrawn: Setup[] = [];
  private last?: KernelEnvironment;
  private edition = 0;

  /** A cell that is run again replaces its setups: it is known by its id or, with none, by their code. */
  add(setup: Setup): void {
    prepare();
    const isReplaced = ({ owner, codeDigest, digest }: Setup): boolean =>
      digest === setup.digest ||
      (owner !== setup.owner && owner.id === undefined && codeDigest === setup.codeDigest);
    if (!setup.text) this.remove(isReplaced);
    this.setups = [...this.setups, setup];
    this.withdrawn = this.withdrawn.filter(
      ({ digest, place }) => digest !== setup.digest && (!place || place !== setup.place),
    );
  }

  /** Unless `hasRun` is false, the kernel still has their effects. */
  remove(isDoomed: (setup: Setup) => boolean, hasRun = true): void {
    if (!this.setups.some(isDoomed)) return;
    if (hasRun) this.withdrawn = [...this.withdrawn, ...this.setups.filter(isDoomed)];
    this.setups = this.setups.filter((setup) => !isDoomed(setup));
  }

  /** Brings these settings up to date with the objects and functions that they have handed over. */
  renew(some: Setup[]): void {
    for (const old of some) {
      const fresh = old.renew?.();
      if (fresh && fresh.digest !== old.digest)
        this.setups = this.setups.with(this.setups.indexOf(old), { ...fresh, codeDigest: old.codeDigest });
    }
  }

  addSerializer(added: RegisteredSerializer): void {
    this.serializers = [...this.serializers.filter(({ target }) => target !== added.target), added];
    this.last = undefined;
  }

  /** For a cell that is being run again. */
  removeThoseOf(owner: Owner): void {
    this.remove((setup) => setup.owner === owner && !setup.module);
    if (!this.serializers.some((each) => each.owner === owner)) return;
    this.serializers = this.serializers.filter((each) => each.owner !== owner);
    this.last = undefined;
  }

  /** A serializer's helpers may have been defined anew. */
  private renewSerializers(): void {
    for (const each of this.serializers.filter(({ last }) => !last.isCurrent())) {
      each.last = each.snapshot();
      this.last = undefined;
    }
  }

  /** For code that reads no variable, or none but the time zone, those that were seen last will do. */
  now(needsVariables: boolean, needsZone = true): KernelEnvironment {
    prepare();
    if (this.serializers.length > 0) this.renewSerializers();
    const { last, setups } = this;
    const cwd = process.cwd();
    const mayKeep =
      last && !needsVariables && setups.length === 0 && (!needsZone || last.env.TZ === realEnv().TZ);
    const env = mayKeep ? last.env : currentEnv();
    if (
      last?.cwd === cwd &&
      last.env === env &&
      (mayKeep || `${last.args}` === `${presentEnvAndArgs().args}`) &&
      last.setupList === setups &&
      this.edition === editionOfModules()
    )
      return last;
    this.edition = editionOfModules();
    const serializerList = this.serializers.map((each) => each.last);
    return (this.last = {
      serializerList,
      serializers: serializerList.map(({ shipped }) => shipped),
      id: ++lastId,
      cwd,
      env,
      args: presentEnvAndArgs().args,
      setupList: setups,
      withdrawn: this.withdrawn,
      locale: ownLocale(),
      setups: setups.map(({ shared }) => shared),
      // A worker that has the modules of an earlier edition will not do.
      setupIds: `${this.edition}:${setups.map((setup) => `${idOf(setup)},`).join("")}`,
      setupReach: [...setups.filter(({ text }) => !text), ...serializerList].reduce(
        (all, { reach }) => all | reach,
        0,
      ),
    });
  }
}
