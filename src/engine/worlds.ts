import { currentEnvironment } from "../support/environment";
import type { KernelWorld, Setup } from "../tasks/task";

let lastId = 0;

/** Keeps an engine's setups, and gives each call the world that it is made in. */
export class Worlds {
  private setups: Setup[] = [];
  private last?: KernelWorld;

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

  /** For code that reads no variable but the time zone, those that were seen last will do. */
  now(needsEnvironment: boolean): KernelWorld {
    const { last, setups } = this;
    const cwd = process.cwd();
    const mayKeep = last && !needsEnvironment && setups.length === 0 && last.env.TZ === process.env.TZ;
    const env = mayKeep ? last.env : currentEnvironment();
    if (
      last?.cwd === cwd &&
      last.env === env &&
      (mayKeep || `${last.args}` === `${process.argv.slice(2)}`) &&
      last.setupList === setups
    )
      return last;
    return (this.last = {
      ...{ id: ++lastId, cwd, env, args: process.argv.slice(2), setupList: setups },
      setups: setups.map(({ shared }) => shared),
      setupIds: setups.map(({ shared }) => `${shared.id},`).join(""),
      setupReach: setups.reduce((reach, setup) => reach | setup.reach, 0),
    });
  }
}
