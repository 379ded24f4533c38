import type { PackedTable } from "../../display";
import type { Bundle } from "../../monitoring";
import { escapeMarkup, formatBytes } from "../../views/format";
import { NOTE_CLASS } from "../../views/model";
import { NotStored } from "../cached/cached-cell";
import { MOVE } from "../cached/side-effects";
import type { StoredOutput } from "../cached/stored-names";
import type { Variables } from "../cells/variables";
import type { Message } from "../kernel/tslab";
import { Display, inSession, type OutputChannel } from "./output";
import { restoredTable, storedTable, withLiveTable } from "./values";

/** Jupyter itself stops showing outputs long before this. */
const MOST_CHARACTERS = 100e6;

function noteBundle(text: string): Bundle {
  const html = escapeMarkup(text).replace(/`([^`]*)`/g, "<code>$1</code>");
  return { "text/plain": text, "text/html": `<div class="${NOTE_CLASS}"><small>${html}</small></div>` };
}

/** A graph that is shown again has no kernel that could act on its tasks. */
function inert(content: StoredOutput["content"]): StoredOutput["content"] {
  return { data: inSession(content.data as Bundle, undefined), metadata: content.metadata ?? {} };
}

/** The outputs of one run of a cached cell. */
export class CachedOutputs {
  private readonly line: Display;

  constructor(
    private readonly notebook: OutputChannel,
    private readonly cell: { request: Message },
    /** For the tables among its outputs. */
    private readonly variables: Variables,
  ) {
    this.line = new Display(notebook, cell.request);
  }

  /** Shows the one line about caching, in place of any earlier one. */
  note(text: string): void {
    this.line.show(noteBundle(text));
  }

  /** From now on, collects the cell's outputs. The function that it returns gives them, or throws `NotStored`. */
  record(): () => StoredOutput[] {
    const outputs: StoredOutput[] = [];
    const displays = new Map<string, StoredOutput>();
    let [characters, updatesOthers] = [0, false];
    const unsubscribe = this.notebook.wire.published.subscribe(
      ({ header: { msg_type: type }, parent, content }) => {
        if (parent.msg_id !== this.cell.request.header.msg_id || characters > MOST_CHARACTERS) return;
        const id = (content.transient as { display_id?: string } | undefined)?.display_id;
        const last = outputs.at(-1);
        if (type === "stream") {
          characters += String(content.text).length;
          if (last?.type === type && last.content.name === content.name)
            last.content.text += String(content.text);
          else outputs.push({ type, content: { ...content } });
        } else if (type === "display_data") {
          outputs.push({ type, content: { ...inert(content), id } });
          if (id) displays.set(id, outputs.at(-1)!);
        } else if (type === "update_display_data") {
          if (displays.has(id!)) displays.get(id!)!.content = { ...inert(content), id };
          // The library's own are those of other cells' tasks.
          else updatesOthers ||= !id?.startsWith("tslab-flow-");
        }
      },
    );
    return () => {
      unsubscribe();
      if (updatesOthers) throw new NotStored(`it updates a display of another cell. ${MOVE}`);
      if (characters > MOST_CHARACTERS)
        throw new NotStored(`it prints more than ${formatBytes(MOST_CHARACTERS)}. Write that to a file.`);
      for (const { type, content } of outputs)
        if (type !== "stream") Object.assign(content, storedTable(content.data as Bundle, this.variables));
      return outputs;
    };
  }

  replay(outputs: StoredOutput[]): void {
    const { notebook, cell, variables } = this;
    for (const output of outputs) {
      const { id, table, ...content } = output.content;
      const open = table ? restoredTable(table as string | PackedTable, variables) : undefined;
      if (open) content.data = withLiveTable(content.data as Bundle, open, cell);
      // A handle that the cell has declared goes on updating its display.
      const isTheirs = typeof id === "string" && !id.startsWith("tslab-flow-");
      if (output.type !== "stream") content.transient = isTheirs ? { display_id: id } : {};
      notebook.wire.send(cell.request, output.type, content);
    }
  }
}
