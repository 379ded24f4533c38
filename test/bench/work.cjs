// The functions that every JavaScript contender runs.
exports.small = (x) => x + 1;
exports.reshape = ({ id, name, tags }) => ({ id, title: name.toUpperCase(), count: tags.length });
exports.same = (bytes) => bytes;
// A fixed amount of arithmetic, which the harness sizes to take 20 ms.
exports.spin = (rounds) => {
  let x = 0;
  for (let i = 0; i < rounds; i++) x = (x * 31 + i) % 1000003;
  return x;
};
