import { createInterface } from "node:readline";

export async function confirm(question: string): Promise<boolean> {
  process.stderr.write(question);
  let answer = "";
  for await (answer of createInterface({ input: process.stdin, terminal: false })) break;
  if (!process.stdin.isTTY) process.stderr.write("\n");
  return /^y(es)?$/i.test(answer.trim());
}

export function canAsk(): boolean {
  return Boolean(process.stdin.isTTY && process.stderr.isTTY);
}
