/** The package `debug`, which many others use, goes through all variables only to learn what to log. */
export const printsOnly = (file: string): boolean => /node_modules[\\/]debug[\\/]/.test(file);
