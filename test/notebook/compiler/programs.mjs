// Programs in JavaScript, as lists of top-level statements. `see(…)` notes values along the way.
import fc from "fast-check";

/**
 * Each makes a statement. `n` is a number from the names so far, `target` a variable to assign, and `fresh(kind)`
 * a new name. Those of the kinds `let`, `const` and `fn` are used by later statements.
 */
const STATEMENTS = [
  ({ n, fresh }) => ((value) => `let ${fresh("let")} = ${value};`)(n()),
  ({ n, fresh }) => ((value) => `const ${fresh("const")} = ${value}, ${fresh("const")} = ${value} + 1;`)(n()),
  ({ n, fresh }) => ((value) => `var ${fresh("let")} = ${value};`)(n()),
  ({ n, fresh }, [a, b] = [n(), n()], first = fresh("let")) =>
    `let { ${first}, other: [${fresh("let")} = ${first} + 1], ...${fresh()} } = { ${first}: ${a}, other: [], b: ${b} };`,
  ({ n, fresh }, value = n()) => `let ${fresh("let")}; ${fresh.last} = ${value};`,
  ({ n, target }) => `${target()} = ${n()};`,
  ({ n, target }) => `${target()} += ${n()}; ${target()}++; ${target()} ||= 3;`,
  ({ n, target }) => `[${target()}, ${target()}] = [${n()}, ${n()}];`,
  ({ n, target }, name = target()) =>
    `({ ${name} = ${n()} } = {}); ({ ${name} } = { ${name}: ${name} + 1 });`,
  ({ n, target }) => `for (${target()} of [${n()}, 2]) see(${n()});`,
  ({ n, fresh }, value = n()) =>
    `for (var ${fresh("let")} = 0; ${fresh.last} < 2; ${fresh.last}++) see(${value});`,
  ({ n }) => `var again = (again ?? 1) + ${n()}; see(again);`,
  ({ n }) => `if (${n()} % 2) { var sometimes = ${n()}; } see(sometimes);`,
  ({ n, fresh }, body = n()) => `const ${fresh("fn")} = (x) => x + ${body};`,
  ({ n, target, fresh }, body = `${target()} = (x + ${n()}) % 97`) =>
    `function ${fresh("fn")}(x) { return (${body}); }`,
  ({ n, fresh }, base = n(), name = fresh("fn")) =>
    `function ${name}(x) { return x % 3 > 0 ? ${name}(x - 1) + 1 : ${base}; }`,
  ({ fn, fresh }, name = fn()) =>
    name.startsWith("f") ? `const ${fresh()} = ${name}; see(${fresh.last}.name, ${fresh.last}(4));` : "",
  ({ n, fresh }, [base, name] = [n(), fresh()]) =>
    `function ${name}(x) { return x > 0 ? ${name}(x - 1) : ${base}; }\0const ${fresh()} = ${name}; ${name} = (x) => ${fresh.last}(x) + 1;\0see(${name}(2), ${name}.name);`,
  ({ n, fresh }, [early, late] = [fresh(), fresh()]) =>
    `const ${early} = () => ${late} + 1;\0let ${late} = ${n()};\0see(${early}()); ${late}++; see(${early}());`,
  ({ n, target, fresh }, [value, counter, name] = [n(), target(), fresh()]) =>
    `class ${name} { static made = ${value}; own = ++${counter}; get sum() { return this.own + ${name}.made + ${n()}; } }\0` +
    `class ${fresh()} extends ${name} {} see(new ${fresh.last}().sum, ${fresh.last}.name);`,
  ({ n, target }, name = target()) =>
    `{ let ${name} = 5; ${name}++; see({ ${name} }); } see(((${name}) => ${name} * 2)(${n()}));`,
  ({ n, target }, name = target()) =>
    `try { throw ${n()}; } catch (${name}) { see(${name}); } see(typeof ${name}, typeof nothing);`,
  ({ fresh }, [reader, name] = [fresh(), fresh()]) =>
    `try { ${reader}(); } catch (error) { see(error.message); } function ${reader}() { return ${name}; } const ${name} = 1;`,
  ({ n, fresh }, name = fresh()) =>
    `function ${name}() { return this === globalThis; }\0see(${name}(), ${name}\`\${${n()}}\`, ${name}?.());`,
  ({ n, target }) => `${target()} = await Promise.resolve(${n()});`,
  ({ n, target }, [a, b] = [target(), target()]) =>
    `await Promise.all([1, 2].map(async (x) => { ${a} += x; await null; see(${n()}); ${b} *= x; }));`,
  ({ n, target, fresh }, [name, value] = [fresh(), n()]) =>
    `async function* ${name}() { try { yield await ${value}; yield 2; } finally { see("closed"); } }\0` +
    `outer: for await (const x of ${name}()) { ${target()} += x; if (x % 2) break outer; }`,
  ({ n, target }) =>
    `try { await Promise.reject(${n()}); } catch (x) { ${target()} = x; } finally { see(0); }`,
  ({ n, target }) => `await Promise.resolve(${n()}).then((x) => (${target()} -= x)).then(see);`,
  ({ n }) => `see(${n()}, ${n()});`,
];

function build(picks, prefix) {
  const names = { let: [`${prefix}0`], const: [], fn: [] };
  let count = 0;
  const statements = picks.flatMap(([kind, choices]) => {
    let at = 0;
    const pick = (list) => list[choices[at++ % choices.length] % list.length];
    const target = () => pick(names.let);
    const atom = () => pick([...names.let, ...names.const, "1", "7"]);
    const fn = () => pick([...names.fn, "Math.abs"]);
    const n = () => pick([atom, () => `(${atom()} * ${atom()} % 97)`, () => `${fn()}(${atom()} % 5)`])();
    const fresh = (use) => {
      fresh.last = `${use === "fn" ? "f" : ""}${prefix}${++count}`;
      names[use]?.push(fresh.last);
      return fresh.last;
    };
    return STATEMENTS[kind]({ n, target, fn, fresh })
      .replace(/\b(again|sometimes)\b/g, `${prefix}$1`)
      .split("\0");
  });
  return [`let ${prefix}0 = 1;`, ...statements, `see(${[...names.let, ...names.const]});`];
}

/** `make(prefix)` gives the statements, with names that begin so, and the same cut into cells. */
export const programs = fc
  .tuple(
    fc.array(
      fc.tuple(fc.nat(STATEMENTS.length - 1), fc.array(fc.nat(999), { minLength: 12, maxLength: 12 })),
      {
        minLength: 8,
        maxLength: 20,
      },
    ),
    fc.array(fc.boolean(), { minLength: 20, maxLength: 20 }),
  )
  .map(([picks, cuts]) => (prefix) => {
    const statements = build(picks, prefix);
    const cells = statements.map((each, at) => (cuts[at % cuts.length] ? `\0${each}` : each)).join("\n");
    return { whole: statements.join("\n"), cells: cells.split("\0") };
  });
