// Puts a point of stopping wherever code goes on after a wait. `capture/stop-points.ts` has their forms.
import ts from "typescript";
import { STOP_CHECK } from "../../capture";

const { factory } = ts;

/** They call their function later. One too many only adds a check. */
const SCHEDULERS = /^(then|catch|finally|setTimeout|setInterval|setImmediate|queueMicrotask|nextTick)$/;

function check(): ts.Expression {
  const name = (): ts.Identifier => factory.createIdentifier(STOP_CHECK);
  return factory.createLogicalAnd(
    factory.createEquality(factory.createTypeOfExpression(name()), factory.createStringLiteral("function")),
    factory.createCallExpression(name(), undefined, []),
  );
}

const isDirective = (statement: ts.Statement): boolean =>
  ts.isExpressionStatement(statement) && ts.isStringLiteral(statement.expression);

function checkingFirst(block: ts.Block): ts.Block {
  const statements = [...block.statements, factory.createEmptyStatement()];
  const at = statements.findIndex((each) => !isDirective(each));
  return factory.updateBlock(
    block,
    block.statements.toSpliced(at, 0, factory.createExpressionStatement(check())),
  );
}

const isWaitingLoop = (node: ts.Node): node is ts.ForOfStatement =>
  ts.isForOfStatement(node) && !!node.awaitModifier;

export const waits = (node: ts.Node): boolean =>
  ts.isAwaitExpression(node) ||
  isWaitingLoop(node) ||
  (!ts.isFunctionLike(node) && !!ts.forEachChild(node, waits));

const nameOf = (callee: ts.Expression): string =>
  ts.isPropertyAccessExpression(callee) ? callee.name.text : ts.isIdentifier(callee) ? callee.text : "";

function runsLater(fn: ts.FunctionLikeDeclaration): boolean {
  if (ts.getCombinedModifierFlags(fn) & ts.ModifierFlags.Async) return true;
  const call = fn.parent;
  if (!call || !ts.isCallExpression(call) || !SCHEDULERS.test(nameOf(call.expression))) return false;
  // One that settles a promise goes on, or whatever shares that promise would wait for ever.
  return !ts.findAncestor(call, (node) => ts.isNewExpression(node) && nameOf(node.expression) === "Promise");
}

export const stopPoints: ts.TransformerFactory<ts.SourceFile> = (context) => {
  const visitLoop = (node: ts.Statement): ts.Statement => {
    if (ts.isLabeledStatement(node))
      return factory.updateLabeledStatement(node, node.label, visitLoop(node.statement));
    const loop = ts.visitEachChild(node as ts.ForOfStatement, visit, context);
    const body = factory.createIfStatement(check(), factory.createEmptyStatement(), loop.statement);
    return factory.updateForOfStatement(loop, loop.awaitModifier, loop.initializer, loop.expression, body);
  };

  const visitFunction = (fn: ts.FunctionLikeDeclaration): ts.Node =>
    ts.visitEachChild(
      fn,
      (child) => {
        const visited = visit(child) as ts.ConciseBody;
        if (child !== fn.body) return visited;
        return ts.isBlock(visited) ? checkingFirst(visited) : factory.createComma(check(), visited);
      },
      context,
    );

  function visit(node: ts.Node): ts.Node {
    const written = ts.getOriginalNode(node);
    // It is there to clean up, also after Stop.
    if (
      ts.isMethodDeclaration(written) &&
      written.pos >= 0 &&
      written.name.getText() === "[Symbol.asyncDispose]"
    )
      return node;
    let labelled = node;
    while (ts.isLabeledStatement(labelled)) labelled = labelled.statement;
    if (isWaitingLoop(labelled)) {
      const after = factory.createExpressionStatement(factory.createVoidExpression(check()));
      return factory.createTryStatement(
        factory.createBlock([visitLoop(node as ts.Statement)]),
        undefined,
        factory.createBlock([after]),
      );
    }
    if (ts.isFunctionLike(written) && "body" in written && runsLater(written as ts.FunctionLikeDeclaration))
      return visitFunction(node as ts.FunctionLikeDeclaration);
    const visited = ts.visitEachChild(node, visit, context);
    if (ts.isAwaitExpression(visited))
      return factory.createElementAccessExpression(
        factory.createArrayLiteralExpression([visited, check()]),
        0,
      );
    // The `try` that is made of a `using` was not written, and still disposes.
    if (!ts.isTryStatement(visited) || !ts.isTryStatement(written) || written.pos < 0 || !waits(node))
      return visited;
    const { tryBlock, catchClause: clause, finallyBlock } = visited;
    return factory.updateTryStatement(
      visited,
      tryBlock,
      clause && factory.updateCatchClause(clause, clause.variableDeclaration, checkingFirst(clause.block)),
      finallyBlock && checkingFirst(finallyBlock),
    );
  }
  return (file) => ts.visitEachChild(file, visit, context);
};
