import net from "node:net";
import { app, configure, SerializationError, serializer, share, shutdown } from "tslab-flow";
import { describe, expect, test } from "vitest";
import { EVERYWHERE, rejection, useFlow } from "../helpers/flow";

class Money {
  static ZERO = new Money(0);
  static parse = (text) => new Money(parseInt(text));
  constructor(cents) {
    this.cents = cents;
    this.handle = new WeakRef(this);
  }
}

const byText = { pack: (money) => `${money.cents}c`, unpack: (text) => Money.parse(text) };
const add = (a, b) => new Money(a.cents + b.cents);

describe.each(Object.entries(EVERYWHERE))("a serializer on %s", (_, executor) => {
  const context = useFlow(() => executor());

  test("carries arguments, captures, shares and results, alone and in long lists", async () => {
    serializer(Money, byText);
    const fee = new Money(5);
    const total = await app((list, shared) => list.reduce(add, add(fee, shared)))(
      app((length) => Array.from({ length }, () => new Money(1)))(2000),
      share(new Money(10)),
    );
    expect([total instanceof Money, total.cents, total.handle.deref() === total]).toEqual([true, 2015, true]);
    expect(await app((a, b) => a === b && a.cents)(Money.ZERO, Money.ZERO)).toBe(0);
  });

  test("decides the key, and its results are stored until it changes", async () => {
    const run = async (options, money) => {
      await shutdown();
      configure({ dir: context.at(".flow"), executors: { main: executor() } });
      serializer(Money, options);
      const future = app((given) => add(given, given), { cache: true })(money);
      return `${(await future).cents} ${future.origin}`;
    };
    expect(await run(byText, new Money(2))).toBe("4 ran");
    expect(await run(byText, Object.assign(new Money(2), { ignored: 1 }))).toBe("4 cache");
    expect(await run({ ...byText, pack: (money) => `${Math.min(money.cents, 3)}c` }, new Money(2))).toBe(
      "3 ran",
    );
  });

  test("may go by a test, and pack what has a serializer itself", async () => {
    serializer(Money, byText);
    const walletOf = (coins) => ({ kind: "wallet", coins, socket: new net.Socket() });
    serializer((value) => value.kind.startsWith("wall"), {
      pack: ({ coins }) => coins,
      unpack: (coins) => walletOf(coins),
    });
    const back = await app((wallet) => walletOf([...wallet.coins, new Money(2)]))(walletOf([new Money(1)]));
    expect([back.coins.map(({ cents }) => cents), back.socket instanceof net.Socket]).toEqual([[1, 2], true]);
  });
});

describe("a serializer", () => {
  useFlow();
  const same = app((value) => value);

  test.each([
    ["throws", () => JSON.parse("{"), /serializer threw SyntaxError/],
    ["gives the value back", (money) => money, /another of its kind/],
    ["is async", async () => 1, /packs as a promise/],
    ["keeps a cycle", (money) => ({ money }), /holds the value itself/],
  ])("whose `pack` %s fails the task, and says so", async (_, pack, message) => {
    class Odd {}
    serializer(Odd, { pack, unpack: () => ({}) });
    expect(await rejection(same(new Odd()))).toMatchObject({
      constructor: SerializationError,
      message: expect.stringMatching(message),
    });
  });

  test("sees a helper as it is at the call", async () => {
    let unit = 1;
    serializer(Money, { pack: ({ cents }) => cents * unit, unpack: (amount) => new Money(amount / unit) });
    unit = 100;
    expect((await app((money) => add(money, money))(new Money(2))).cents).toBe(4);
  });
});

describe.each(Object.entries(EVERYWHERE))("hidden fields on %s", (_, executor) => {
  const context = useFlow(() => executor());
  const secrets = new WeakMap();
  let constructed = 0;

  class Bag extends Map {
    #owner;
    #self = this;
    constructor(owner) {
      super([[1, 2]]);
      [this.#owner, this.serial] = [owner, constructed];
      secrets.set(this, owner.toUpperCase());
    }
    get #isWhole() {
      return this.#self === this;
    }
    describe() {
      return [this.#owner, secrets.get(this), this.get(1), this.#isWhole, this.serial];
    }
  }

  class Refusal extends Error {
    #code = 0;
    constructor(code) {
      super("refused");
      this.#code = code;
    }
    get code() {
      return this.#code;
    }
  }

  test("come along, with no constructor run", async () => {
    const bag = Object.freeze(new Bag("ann"));
    constructed++;
    const [there, back, made] = await app((given) => [given.describe(), given, new Bag("bo")])(bag);
    expect([there, back.describe(), made.describe()]).toEqual([
      bag.describe(),
      bag.describe(),
      new Bag("bo").describe(),
    ]);
    expect([Object.isFrozen(back), await app(() => bag.describe())(), context.warnings]).toEqual([
      true,
      there,
      [],
    ]);
  });

  test("count in the key, and come with an error", async () => {
    const ownerOf = app((bag) => bag.describe()[0], { cache: true });
    expect([await ownerOf(new Bag("a")), await ownerOf(new Bag("A"))]).toEqual(["a", "A"]);
    expect((await rejection(app(() => Promise.reject(new Refusal(7)))())).code).toBe(7);
  });
});
