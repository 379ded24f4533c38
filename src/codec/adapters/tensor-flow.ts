import { type AnyFunction, findExport, loadImport } from "../../capture";
import { Refusal } from "../encode/visit";
import { isFrom } from "./adapter";
import type { Serializer } from "./serializers";

type Tensor = { dataSync(): unknown; shape: number[]; dtype: string };

/** Its numbers are in a backend, and the object holds only a key to them. */
export const tensorFlow: Serializer = {
  matches: (_, shown) =>
    Object.hasOwn(shown, "dataId") && isFrom((shown as Tensor).dataSync, /@tensorflow[\\/]/),
  recipe(value) {
    if ("trainable" in value && "assign" in value)
      throw new Refusal(
        "a tf.Variable, whose name and updates belong to one process",
        "Send its present value, `variable.clone()`, and call tf.variable() on that where it is used. " +
          "Or have each worker make its own, or the model that has it: `resource(() => /* the code that made it */)`.",
      );
    const tensor = value as Tensor;
    // The first module to export the class is the one that was imported, which brings a backend.
    const library = loadImport({ ...findExport(value.constructor)!, path: [] }) as Record<
      string,
      AnyFunction
    >;
    return [library.tensor, tensor.dataSync(), tensor.shape, tensor.dtype];
  },
};
