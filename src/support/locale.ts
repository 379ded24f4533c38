import { realEnv } from "./env-vars";

let locale: string | undefined;

/** That of `Intl` and `toLocaleString`. Node takes it from the environment as it starts, and never again. */
export const ownLocale = (): string => (locale ??= new Intl.PluralRules().resolvedOptions().locale);

let zone: string | undefined;

/** The time zone that `Date` has now. With no `TZ` it is the machine's, which Node keeps from its start. */
export const ownZone = (): string =>
  realEnv().TZ ?? (zone ??= new Intl.DateTimeFormat().resolvedOptions().timeZone ?? "UTC");

/** Has a new worker process start in a locale. It then puts `LC_ALL` back, for the commands that it runs. */
export const startingIn = (wanted: string): Record<string, string> => ({
  LC_ALL: wanted,
  TSLAB_FLOW_LC_ALL: process.env.LC_ALL ?? "",
});
