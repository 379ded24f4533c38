import { editionOfModules } from "../capture/versions";
import { currentEnvironment } from "../support/environment";
import { ownLocale } from "../support/locale";
import type { KernelWorld, Owner, RegisteredSerializer, Setup } from "../tasks/task";

let lastId = 0;

/** Keeps an engine's setups, and gives each call the world that it is made in. */
export class Worlds {
  serializers: RegisteredSerializer[] = [];
  private setups: Setup[] = [];
  private last?: KernelWorld;
  private edition = 0;

  /** A cell that is run again replaces its setups: it is known by its id or, with none, by their code. */
  add(setup: Setup): void {
    const isReplaced = ({ owner, codeDigest, digest }: Setup): boolean =>
      digest === setup.digest ||
      (owner !== setup.owner && owner.id === undefined && codeDigest === setup.codeDigest);
    this.setups = [...this.setups.filter((old) => !isReplaced(old)), setup];
  }

  remove(isDoomed: (setup: Setup) => boolean): void {
    if (this.setups.some(isDoomed)) this.setups = this.setups.filter((setup) => !isDoomed(setup));
  }

  addSerializer(added: RegisteredSerializer): void {
    this.serializers = [...this.serializers.filter(({ target }) => target !== added.target), added];
    this.last = undefined;
  }

  /** For a cell that is being run again. */
  removeThoseOf(owner: Owner): void {
    this.remove((setup) => setup.owner === owner);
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
  now(needsEnvironment: boolean, needsZone = true): KernelWorld {
    if (this.serializers.length > 0) this.renewSerializers();
    const { last, setups } = this;
    const cwd = process.cwd();
    const mayKeep =
      last && !needsEnvironment && setups.length === 0 && (!needsZone || last.env.TZ === process.env.TZ);
    const env = mayKeep ? last.env : currentEnvironment();
    if (
      last?.cwd === cwd &&
      last.env === env &&
      (mayKeep || `${last.args}` === `${process.argv.slice(2)}`) &&
      last.setupList === setups &&
      this.edition === editionOfModules()
    )
      return last;
    this.edition = editionOfModules();
    const serializerList = this.serializers.map((each) => each.last);
    return (this.last = {
      serializerList,
      serializers: serializerList.map(({ shipped }) => shipped),
      ...{ id: ++lastId, cwd, env, args: process.argv.slice(2), setupList: setups },
      locale: ownLocale(),
      setups: setups.map(({ shared }) => shared),
      // A worker that has the modules of an earlier edition will not do.
      setupIds: `${this.edition}:${setups.map(({ shared }) => `${shared.id},`).join("")}`,
      setupReach: [...setups, ...serializerList].reduce((all, { reach }) => all | reach, 0),
    });
  }
}
