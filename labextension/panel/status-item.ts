import { Widget } from "@lumino/widgets";
import { formatCount } from "../../src/views/format";
import { describeCounts, settledOf, sumOf, UNDER_WAY } from "../../src/views/model";
import { button } from "../dom";
import type { LabHost } from "../lab-host";

/** The active notebook's tasks in a few words. */
export class StatusItem extends Widget {
  constructor(host: LabHost, onClick: () => void) {
    super({ node: button("", "", onClick) });
    this.removeClass("tf-Button");
    this.addClass("tf-StatusItem");
    host.activeChanged.connect(() => {
      const counts = host.activeLink?.status?.counts ?? {};
      const tally =
        formatCount(settledOf(counts)) +
        (sumOf(counts, UNDER_WAY) > 0 ? ` / ${formatCount(sumOf(counts))}` : "");
      this.node.textContent = `Tasks: ${tally}${counts.failed ? `, ${formatCount(counts.failed)} failed` : ""}`;
      this.node.title = describeCounts(counts) || "No tasks yet";
    }, this);
  }
}
