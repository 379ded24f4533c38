// A setting that an app makes stays on its worker, where the tasks of other apps may or may not meet it.
import type { Statement } from "../capture/statements";
import { warnOnce } from "../support/log";
import { type ModuleChanges, quote, targetOf } from "./module-changes";

export class Leaks {
  /** By what they do, with the name of the app that does it. */
  private readonly made = new Map<string, [app: string, statement: Statement]>();
  /** The apps that use modules, by name. */
  private readonly users = new Map<string, ModuleChanges>();

  get count(): number {
    return this.made.size;
  }

  /** Takes note of an app that is called. Returns the settings of other apps that it may meet. */
  meet(app: string, changes: ModuleChanges): string[] | undefined {
    this.users.set(app, changes);
    for (const statement of changes.ofCall) {
      const what = `${targetOf(statement)}(${statement.given})`;
      if (this.made.has(what)) continue;
      this.made.set(what, [app, statement]);
      // Tasks of theirs may still be waiting.
      for (const [user, theirs] of this.users) if (theirs.matters(statement)) warn(app, statement, user);
    }
    const met = [...this.made].filter(([, [, statement]]) => changes.matters(statement));
    for (const [, [maker, statement]] of met) warn(maker, statement, app);
    return met.length > 0 ? met.map(([what]) => what).sort() : undefined;
  }
}

function warn(maker: string, statement: Statement, user: string): void {
  const subject = `${quote(statement)} in "${maker}" changes the module ${statement.specifier}`;
  warnOnce(
    `${subject} on the workers that run it, so the answer of "${user}" may depend on which worker it gets. ` +
      "Put the statement inside setup(() => { … }), or have each app make the setting that it needs.",
    `outside setup ${quote(statement)}`,
  );
}
