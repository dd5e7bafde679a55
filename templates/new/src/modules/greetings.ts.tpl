import { Module } from 'ravel';

export default class Greetings extends Module {
  greet(name: string): string {
    return `Hello, ${name}!`;
  }
}
