// For the server and the browser alike.

export function showNumber(amount: number): string {
  return amount.toLocaleString("en-US");
}

export function count(amount: number, noun: string, plural = `${noun}s`): string {
  return `${showNumber(amount)} ${amount === 1 ? noun : plural}`;
}
