// Keys, entries and the store.
export { type CallIdentity, type Entry, type FileRecord, weightOf } from "./entry";
export { CallKey, type KeyRules } from "./keys/key";
export { labelsOf } from "./keys/links";
export { type Manifest, manifestOf } from "./keys/manifest";
export { changedModule, digestOfModule, KeyedModules } from "./keys/modules";
export { explainFile, explainMiss, listed } from "./keys/reasons";
export { type Check, placeOfEntry, relocate } from "./relocate";
export { databaseIn } from "./store/database";
export { cacheUsageOf, type PruneLimits, type Usage, usageByApp } from "./store/limits";
export { CacheStore, type CheckpointMode, type StoreSettings } from "./store/store";
export { makeVariableKey, readVariableKey } from "./store/variable-key";
