// Workers on other machines, and the providers of those.
export { KeptFolder } from "./keep/folder";
export { keptClusters } from "./keep/listing";
export { runPilot } from "./pilot/main";
export { findLeftovers } from "./providers/leftovers";
export type { PilotSettings } from "./queues/messages";
export { findRedis } from "./queues/private-redis";
