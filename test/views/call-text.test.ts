import { expect, test } from "vitest";
import { encode } from "../../dist/codec/encode/encode.js";
import { sketch } from "../../dist/codec/sketch.js";
import { shortenCall } from "../../dist/views/call-text.js";

test.each([
  ['fit({city: "Seattle", x: [[1, 2], [3, 4]]}, 16)', 30, 'fit({city: "Seattle", …}, 16)'],
  ['{city: "a, ]", x: [1, 2]}, [1, 2, 3], 16', 20, "{…}, [1, 2, 3], 16"],
  ['"a long, long, long piece of text", 7', 22, '"a long, long, l…", 7'],
  ["[1, 2, 3, 4, 5, 6]", 10, "[1, 2, 3,…"],
  ["fit: Seattle 2015, 80 trees", 20, "fit: Seattle 2015, …"],
])("%s keeps its small arguments in %i characters", (text, length, short) => {
  expect(shortenCall(text, length)).toBe(short);
});

test("a sketch shows the argument after large ones", () => {
  const rows = Array.from({ length: 50 }, (_, n) => [n, n / 7]);
  const args = [{ city: "Seattle", rows }, "text, ".repeat(100), 16];
  const { root } = encode(args, "", { functions: "keep" });
  expect(sketch(root.fields.slice(2), 80)).toMatch(/^\{city: "Seattle", …\}, "text, .*…", 16$/);
});
