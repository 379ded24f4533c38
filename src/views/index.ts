// Pictures and texts of a run, made with no Node and no DOM, so that the extension can use them too.
export { tableHtml, tableText } from "./data/table-preview";
export { arrange, type Arrangement, remembering, type Room, unfolded } from "./graph/arrange";
export type { DiagramNode } from "./graph/diagram";
export { toDot } from "./graph/dot";
export { backdropSvg, graphSvg, legendOf, NO_EDGES, positionOf } from "./graph/graph-svg";
export { type GraphvizModule, type Layout, readLayout } from "./graph/layout";
export { barSvg, type Drawing, drawNode, markSvg, type NodeLook } from "./graph/node-svg";
export { type TaskList, taskLists } from "./graph/task-lists";
export { jobLine, progressLines, runText } from "./run-text";
export { FONT, PLAIN_ROOM } from "./svg";
export { taskPage } from "./task-page";
export { LEAST_GAP_IN_RUN_MS, runTimeline } from "./timeline/run-timeline";
export {
  drawTimeline,
  resourceSvg,
  type Sample,
  type Span,
  type TimelineLook,
  timelineSvg,
} from "./timeline/timeline-svg";
export { plainTracebackHtml, tracebackHtml } from "./traceback-html";
