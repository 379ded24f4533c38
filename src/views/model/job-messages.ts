// Between `tslab-flow run` and its kernel.

/** Sent before the first cell, and after the last. The reply to the last has `exitCode`. */
export const [BEGIN, FINISH] = ["begin", "finish"].map((name) => ({
  request: `tslab_flow_${name}_request`,
  reply: `tslab_flow_${name}_reply`,
}));

/** In the metadata of an output that shows a value, whose text a job prints. */
export const VALUE_FIELD = "tslab_flow_value";

/** Stands around a text in the kernel's standard output or error that it has also sent to the notebook. */
export const ECHO = "\u{10FFFE}";
