import type { PackedTable } from "../../display";
import type { Bundle } from "../../monitoring";
import { escapeMarkup, formatBytes } from "../../views/format";
import { NOTE_CLASS, RUN_MIME } from "../../views/model";
import { NotStored } from "../cached/cached-cell";
import { MOVE } from "../cached/side-effects";
import type { StoredOutput } from "../cached/stored-names";
import type { CellOutputs } from "../cells/execution";
import type { Variables } from "../cells/variables";
import type { Message } from "../kernel/tslab";
import { Display, type OutputChannel } from "./output";
import { restoredTable, storedTable, withLiveTable } from "./values";

/** Jupyter itself stops showing outputs long before this. */
const MOST_CHARACTERS = 100e6;

function noteBundle(text: string): Bundle {
  const html = escapeMarkup(text).replace(/`([^`]*)`/g, "<code>$1</code>");
  return { "text/plain": text, "text/html": `<div class="${NOTE_CLASS}"><small>${html}</small></div>` };
}

/** A graph that is shown again has no kernel that could act on its tasks. */
function inert(content: StoredOutput["content"]): StoredOutput["content"] {
  const data = content.data as Bundle;
  const view = data[RUN_MIME] && { [RUN_MIME]: { ...data[RUN_MIME], session: undefined } };
  return { data: { ...data, ...(view as object) }, metadata: content.metadata ?? {} };
}

/** The outputs of one run of a cached cell. */
export class CachedOutputs implements CellOutputs {
  private readonly line: Display;

  constructor(
    private readonly notebook: OutputChannel,
    private readonly request: Message,
    /** For the tables among its outputs. */
    private readonly place?: { variables: Variables; owner: object },
  ) {
    this.line = new Display(notebook, request);
  }

  note(text: string): void {
    this.line.show(noteBundle(text));
  }

  record(): () => StoredOutput[] {
    const outputs: StoredOutput[] = [];
    const displays = new Map<string, StoredOutput>();
    let [characters, updatesOthers] = [0, false];
    const unsubscribe = this.notebook.wire.published.subscribe(
      ({ header: { msg_type: type }, parent, content }) => {
        if (parent.msg_id !== this.request.header.msg_id || characters > MOST_CHARACTERS) return;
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
      return outputs.map(({ type, content }) => ({
        type,
        content:
          type === "stream"
            ? content
            : { ...content, ...storedTable(content.data as Bundle, this.place!.variables) },
      }));
    };
  }

  replay(outputs: StoredOutput[]): void {
    for (const {
      type,
      content: { id, table, ...content },
    } of outputs) {
      const { variables, owner } = this.place!;
      if (table)
        content.data = withLiveTable(
          content.data as Bundle,
          restoredTable(table as string | PackedTable, variables),
          owner,
        );
      // A handle that the cell has declared goes on updating its display.
      const isTheirs = typeof id === "string" && !id.startsWith("tslab-flow-");
      this.notebook.wire.send(
        this.request,
        type,
        type === "stream" ? content : { ...content, transient: isTheirs ? { display_id: id } : {} },
      );
    }
  }
}
