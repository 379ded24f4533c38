let locale: string | undefined;

/** That of `Intl` and `toLocaleString`. Node takes it from the environment as it starts, and never again. */
export const ownLocale = (): string => (locale ??= new Intl.PluralRules().resolvedOptions().locale);

/** Has a new worker process start in a locale. It then puts `LC_ALL` back, for the commands that it runs. */
export const startingIn = (wanted: string): Record<string, string> => ({
  LC_ALL: wanted,
  TSLAB_FLOW_LC_ALL: process.env.LC_ALL ?? "",
});
