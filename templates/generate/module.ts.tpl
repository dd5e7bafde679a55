import { Module } from 'ravel';

export default class {{className}} extends Module {
  greet(name: string): string {
    return `Hello, ${name}!`;
  }
}
