import { tracebackHtml } from "../../src/views";
import { isMended, type Traceback } from "../../src/views/model";
import { h } from "../dom";
import type { IHost } from "../host";

/** A traceback whose places lead to the editor. */
export function tracebackElement(traceback: Traceback, host: IHost): HTMLElement {
  const element = h("div", traceback.precedesError ? "tf-Traceback tf-mod-precedesError" : "tf-Traceback");
  element.classList.toggle("tf-mod-mended", isMended(traceback));
  element.dataset.lmSuppressShortcuts = "true";
  element.innerHTML = tracebackHtml(traceback);
  element.addEventListener("click", ({ target }) => {
    const frame = (target as Element).closest(".tf-Frame");
    // Selecting text in a frame is not a wish to leave it.
    const isSelecting = !(target as Element).closest(".tf-Place") && !document.getSelection()?.isCollapsed;
    const place = isSelecting ? undefined : frame?.querySelector<HTMLElement>(".tf-Place")?.dataset;
    if (place)
      host.goTo(
        {
          source: place.source!,
          cellId: place.cell!,
          line: Number(place.line),
          column: Number(place.column),
        },
        element,
      );
  });
  return element;
}
