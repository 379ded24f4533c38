import { depict, maskedText, packedForm } from "../display";
import { andThen } from "../support/later";
import { jobContext } from "../workers";

/** Where a cell's own code shows values. */
let showInCell: ((value: unknown) => void) | undefined;

export function useCellDisplay(show: typeof showInCell): void {
  showInCell = show;
}

/**
 * Shows a value as a cell's last value is shown: as a table, a picture or a tree, or else as text.
 * It works in a cell and in a task. A script prints the text.
 */
export function show(value: unknown): void {
  const job = jobContext.getStore();
  if (showInCell && !job?.display) return showInCell(value);
  void andThen(depict(value), (depiction) => {
    if (!depiction) return console.log(maskedText(value));
    if (!job?.display) return console.log(depiction.bundle["text/plain"]);
    const { bundle, packed } = packedForm(depiction);
    job.display({ json: JSON.stringify(bundle), table: packed && JSON.stringify(packed), isUpdate: false });
  });
}
