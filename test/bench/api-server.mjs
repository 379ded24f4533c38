// A slow API with a limit, forked with LATENCY_MS and MOST_AT_ONCE. It sends its port, and its counts when asked.
import http from "node:http";

const [LATENCY_MS, MOST_AT_ONCE] = process.argv.slice(2).map(Number);
const counts = { answered: 0, refused: 0, peak: 0 };
let open = 0;

const server = http.createServer((request, response) => {
  if (open === MOST_AT_ONCE) {
    counts.refused++;
    return void response.writeHead(429).end();
  }
  counts.peak = Math.max(counts.peak, ++open);
  setTimeout(() => {
    open--;
    counts.answered++;
    response.end(request.url);
  }, LATENCY_MS);
});
server.listen(0, "127.0.0.1", () => process.send(server.address().port));
process.on("message", () => process.send(counts));
process.on("disconnect", () => process.exit());
