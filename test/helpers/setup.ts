import fc from "fast-check";
import { afterAll } from "vitest";
import { removeFolders } from "./folders";

fc.configureGlobal({ seed: Number(process.env.SEED ?? 20261220) });
delete process.env.TSLAB_FLOW_DIR;
afterAll(removeFolders);
