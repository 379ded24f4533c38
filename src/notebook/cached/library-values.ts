// Apps, resources and finished futures are stored as the arguments of functions that make them again.
import { types } from "node:util";
import {
  appFrom,
  currentEngine,
  futureOf,
  noteDefinition,
  partsOfResource,
  remakeResource,
  specOf,
  Workflow,
} from "../../api";
import {
  become,
  type Bytes,
  type Encoder,
  identityOf,
  newSharedValue,
  type Packed,
  Refusal,
  type Visit,
} from "../../codec";
import {
  type AppSpec,
  mergeOptions,
  newTask,
  ownCall,
  type Success,
  successOf,
  type Task,
  type TaskCall,
  taskOf,
  type TaskOptions,
} from "../../engine";
import type { TaskInfo } from "../../views/model";
import type { Waits } from "./waits";

interface StoredFuture
  extends Pick<Success, "redirects" | "isReadonly">, Pick<TaskCall, "outputs" | "options"> {
  spec: Pick<AppSpec, "name" | "kind" | "isHidden">;
  info: Pick<TaskInfo, "args" | "label" | "ms">;
  result: Pick<Packed, "text" | "codes" | "imports">;
  /** Positions among the bytes that are stored beside the cell's values, so that they need not be read. */
  blobs: number[];
  isShared: boolean;
}

function remakeSpec(kind: AppSpec["kind"], fn: AppSpec["fn"], name: string, options: TaskOptions): AppSpec {
  const spec = { kind, fn, name, options };
  noteDefinition(spec);
  return spec;
}

function remakeApp(base: AppSpec, name?: string, overrides?: TaskOptions, isMaybe?: boolean): unknown {
  if (name === undefined) return appFrom(base);
  return appFrom({ ...base, base, name, overrides, isMaybe, options: mergeOptions(base.options, overrides) });
}

function remakeFuture(stored: StoredFuture, values: unknown[], blobs: Bytes[]): unknown {
  const { spec, info, outputs, options, redirects, isReadonly, isShared } = stored;
  const result = {
    ...stored.result,
    blobs: stored.blobs.map((at) => blobs[at]),
    identities: values.map(identityOf),
    shared: [],
  };
  // Hidden while it settles, since the cell's stored graph shows it already.
  const task = newTask({ ...ownCall({ ...spec, isHidden: true }), outputs, options });
  Object.assign(task.info, info, { why: { reason: "hit", detail: "it was restored with its cell" } });
  const shared = isShared ? newSharedValue(result) : undefined;
  currentEngine().scheduler.succeed(task, { result, redirects, isReadonly, shared }, "cache");
  return futureOf(Object.assign(task, { isHidden: spec.isHidden === true, spec: { ...task.spec, ...spec } }));
}

function describeFuture(task: Task, result: Packed, blobs: Bytes[]): StoredFuture {
  const { spec, info, call } = task;
  const { redirects, isReadonly, shared } = successOf(task)!;
  const { text, codes, imports } = result;
  return {
    spec: { name: spec.name, kind: spec.kind, isHidden: spec.isHidden },
    info: { args: info.args, label: info.label, ms: info.ms },
    options: { stdout: call.options.stdout, stderr: call.options.stderr },
    result: { text, codes, imports },
    blobs: result.blobs.map((blob) => blobs.push(blob) - 1),
    ...{ outputs: call.outputs, redirects, isReadonly, isShared: shared !== undefined },
  };
}

/** `blobs` are the bytes of the futures: filled when storing, and read when restoring. The makers' names are part of the store's format. */
export function libraryValues(blobs: Bytes[]) {
  const makers = {
    spec: remakeSpec,
    app: remakeApp,
    resource: remakeResource,
    future: (stored: StoredFuture, values: unknown[]) => remakeFuture(stored, values, blobs),
  };
  const specs = new Set<unknown>();
  const recipeOf = (value: object, waits: Waits): unknown[] | undefined => {
    if (value instanceof Workflow) throw new Refusal("a workflow");
    if (specs.has(value)) {
      const { kind, fn, name, options } = value as AppSpec;
      return [makers.spec, kind, fn, name, options];
    }
    const [spec, task, parts] = [specOf(value), taskOf(value), partsOfResource(value)];
    if (spec) {
      specs.add(spec.base ?? spec);
      return spec.base
        ? [makers.app, spec.base, spec.name, spec.overrides, spec.isMaybe]
        : [makers.app, spec];
    }
    const result = task && waits.resultOf(value);
    if (result)
      return [
        makers.future,
        describeFuture(task, result, blobs),
        result.identities.map((each) => each.value),
      ];
    return task ? [] : parts && [makers.resource, ...parts];
  };
  const expand = (encoder: Encoder, visit: Visit, waits: Waits): boolean => {
    const recipe =
      typeof visit.value === "symbol" || types.isProxy(visit.value)
        ? undefined
        : recipeOf(visit.value, waits);
    if (!recipe) return false;
    const parts = recipe.map((part) => encoder.field(part, visit, { text: "" }));
    become(visit.node, "custom", { maker: parts[0], args: parts.slice(1) });
    return true;
  };
  return { makers, expand };
}
